"""Asks on a free wire for every family, at its usual baud rates and addresses.

Theory of operation. There are over a hundred requests to try, and most get no reply.

1. Each family's default address is asked first, with the family's whole timeout.
2. The other addresses get only `BRISK_WAIT` for a reply to begin. A slower pack's reply then comes
   during a later request, so the last silent addresses are asked again, with more time.
3. A wire has one baud rate, so after the first find no other rate is tried.
4. A family that is `probed_last` is asked only if no pack was found, and by its write only if
   nothing else has answered at all.
"""

import math
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import NamedTuple

from gateway.control.scan.findings import Findings, opened
from gateway.control.scan.wire_prober import ProbeResult, WireProber
from gateway.control.scan.wire_traffic import at_rate, families_by_baudrate, frame_format
from gateway.errors import FrameError, NoReply, NoReplyCause
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.family import Family

BRISK_WAIT = 0.18
_LONGEST_WAIT = 1.0
_WAIT_MARGIN = 1.5
_WHOLE_TIMEOUT = math.inf
_MODBUS_BROADCAST = 0

Rates = dict[int | None, list[Family]]


class _SilentProbe(NamedTuple):
    family: Family
    address: int
    at: float


class WireAsking:
    """One search of a wire. It raises `BusTaken` as soon as another device uses the bus."""

    def __init__(self, endpoint: Endpoint, findings: Findings) -> None:
        self._endpoint = endpoint
        self._findings = findings
        self._found: defaultdict[str, set[int]] = defaultdict(set)
        self._waits: defaultdict[str, float] = defaultdict(lambda: BRISK_WAIT)
        self._silent: list[_SilentProbe] = []
        self._cause = NoReplyCause.NOTHING
        self._has_stranger = False
        """Whether something has answered that is no pack of the family that was asked."""
        self._is_complete = False
        """Whether a pack has answered for the whole wire, as one does that has no address."""

    async def run(self) -> None:
        rates = families_by_baudrate(self._endpoint)
        await self._search(_only(rates, probed_last=False))
        if not self._findings.devices:
            await self._search_last(_only(rates, probed_last=True))

    async def _search(self, rates: Rates) -> None:
        for baudrate, families in rates.items():
            async with self._prober(baudrate) as prober:
                for family in families:
                    await self._ask(prober, family, family.usual_addresses[0], _WHOLE_TIMEOUT)
            if self._findings.devices:
                rates = {baudrate: families}
                break
        for baudrate, families in rates.items():
            async with self._prober(baudrate) as prober:
                for family in sorted(families, key=lambda family: not self._found[family.name]):
                    await self._sweep(prober, family, asked={family.usual_addresses[0]})
            if self._findings.devices:
                return

    async def _search_last(self, rates: Rates) -> None:
        for baudrate, families in rates.items():
            async with self._prober(baudrate) as prober:
                for family in families:
                    await self._ask(prober, family, family.usual_addresses[0], _WHOLE_TIMEOUT)
                    await self._sweep(prober, family, asked={family.usual_addresses[0]})
                prober.guard.allows_write = True
                self._silent.clear()
                for family in families:
                    await self._sweep(prober, family, asked={_MODBUS_BROADCAST})
            if self._findings.devices:
                return

    @asynccontextmanager
    async def _prober(self, baudrate: int | None) -> AsyncIterator[WireProber]:
        self._silent.clear()
        prober = WireProber(make_link(replace(self._endpoint, speed=baudrate)))
        async with opened(prober.link):
            yield prober

    async def _sweep(self, prober: WireProber, family: Family, asked: set[int]) -> None:
        """Ask the family's further addresses. Once it is found, silent ones are asked again."""
        found = self._found[family.name]
        was_known = bool(found)
        while left := [each for each in family.addresses_to_scan(found) if each not in asked]:
            asked.add(left[0])
            await self._ask(prober, family, left[0], self._waits[family.name])
            if found and not was_known and not prober.guard.allows_write:
                was_known, asked = True, set()

    async def _ask(self, prober: WireProber, family: Family, address: int, wait: float) -> None:
        if not self._is_worth_asking(prober, family, address):
            return
        rate = at_rate(prober.link.endpoint)
        self._findings.show_progress(f"{family.name}{rate}, address {address}")
        is_ascii = frame_format(family) is ascii_envelope.FRAMES
        if is_ascii and not ascii_envelope.parse_if_intact(prober.guard.last_request):
            # A board that reads up to a line end loses the first request after binary ones.
            result = await prober.ask(family, address, BRISK_WAIT)
            if not result.addresses:
                result = await prober.ask(family, address, wait)
        else:
            result = await prober.ask(family, address, wait)
        is_anothers = result.addresses and address not in result.addresses
        if _may_be_damaged(result) or is_anothers:
            result = await prober.ask(family, address, _WHOLE_TIMEOUT)
        self._note(prober, family, address, result)
        if not result.was_answered:
            self._silent.append(_SilentProbe(family, address, prober.guard.sent_at))
        elif isinstance(result.error, NoReply):
            await self._ask_silent_again(prober)

    def _is_worth_asking(self, prober: WireProber, family: Family, address: int) -> bool:
        if self._is_complete or (prober.guard.allows_write and self._has_stranger):
            return False
        return address not in self._found[family.name]

    async def _ask_silent_again(self, prober: WireProber) -> None:
        """What has just come may be the late reply to one of the requests before."""
        silent, self._silent = self._silent, []
        heard_at = prober.link.last_traffic
        for family, address, at in reversed(silent):
            if heard_at - at > _WAIT_MARGIN * _LONGEST_WAIT:
                return
            if self._is_worth_asking(prober, family, address):
                result = await prober.ask(family, address, heard_at - at + BRISK_WAIT)
                self._note(prober, family, address, result)
                if result.addresses:
                    return

    def _note(self, prober: WireProber, family: Family, address: int, result: ProbeResult) -> None:
        for each in result.addresses:
            self._found[family.name].add(each)
            self._findings.add_wired(prober.link.endpoint, family, each)
        if result.addresses:
            wait = min(_WAIT_MARGIN * result.delay, _LONGEST_WAIT)
            self._waits[family.name] = max(self._waits[family.name], wait)
            self._is_complete |= not family.addresses or set(result.addresses) != {address}
        else:
            self._has_stranger |= result.was_answered
            self._cause = max(self._cause, result.cause, key=list(NoReplyCause).index)
        self._findings.notes[:] = [] if self._findings.devices else [self._cause]


def _only(rates: Rates, *, probed_last: bool) -> Rates:
    chosen = {
        rate: [family for family in families if family.probed_last == probed_last]
        for rate, families in rates.items()
    }
    return {rate: families for rate, families in chosen.items() if families}


def _may_be_damaged(result: ProbeResult) -> bool:
    return isinstance(result.error, FrameError)
