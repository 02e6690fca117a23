"""Searches a free wire at one baud rate.

Theory of operation. Most requests get no reply, so a reply has only a short time to begin. A slow
pack's then comes during a later request, and the last silent addresses are asked again, with more
time. A reply is judged by what it is, not by the request that drew it: one in another family's
dialect sends the search straight to that family.
"""

import math
import time
from collections import defaultdict
from typing import NamedTuple

from gateway.control.scan.findings import Findings
from gateway.control.scan.wire_answers import WireAnswers
from gateway.control.scan.wire_prober import ProbeResult, WireProber
from gateway.control.scan.wire_traffic import (
    ascii_replies,
    at_rate,
    modbus_replies,
)
from gateway.errors import FrameError, NoReply, OtherProtocol, SendingBlocked
from gateway.protocols.base import dialects
from gateway.protocols.base.family import Family

# How long a reply may take to begin.
_SHORT_WAIT = 0.18
_MEDIUM_WAIT = 0.6
_LONGEST_WAIT = 1.0
_WHOLE_TIMEOUT = math.inf
_WAIT_MARGIN = 1.5
_MODBUS_BROADCAST = 0


class _Target(NamedTuple):
    family: Family
    address: int

    def __hash__(self) -> int:
        """Hashing a whole family would go through all its settings."""
        return hash((self.family.name, self.address))


class WireSearch:
    """Asks for these families through one open link. Its methods raise `BusTaken`."""

    def __init__(
        self, prober: WireProber, families: list[Family], answers: WireAnswers, findings: Findings
    ) -> None:
        self._prober = prober
        self._families = families
        self._answers = answers
        self._findings = findings
        self._defaults = [_Target(family, family.usual_addresses[0]) for family in families]
        self._is_sweeping = False
        self._asked: set[_Target] = set()
        self._silent: dict[_Target, float] = {}
        """When each was asked, of those whose reply may still come."""
        self._waits: defaultdict[str, float] = defaultdict(lambda: _SHORT_WAIT)

    async def ask_defaults(self) -> None:
        for target in self._defaults:
            while self._is_left(target):
                await self._try(target, _MEDIUM_WAIT)
        await self._await_late_reply(_LONGEST_WAIT)

    def skip_defaults(self) -> None:
        self._asked.update(self._defaults)

    async def sweep(self) -> None:
        """Ask every address that is left. A late reply at the end may lead to further ones."""
        self._is_sweeping = True
        while self._next_target():
            while target := self._next_target():
                await self._try(target, self._waits[target.family.name])
            await self._await_late_reply(_MEDIUM_WAIT)

    async def sweep_by_write(self) -> None:
        self._prober.guard.allows_write = True
        self._asked.clear()
        await self.sweep()

    def _next_target(self) -> _Target | None:
        """The rest of a rack comes before any other family."""
        found = self._answers.found
        for family in sorted(self._families, key=lambda family: not found[family.name]):
            for address in family.addresses_to_scan(found[family.name]):
                target = _Target(family, address)
                if self._is_left(target):
                    return target
        return None

    def _is_left(self, target: _Target) -> bool:
        """Whether the target is still to be asked.

        Only a sweep goes beyond the defaults, so that a port which ignores the baud rate gets the
        family's usual one: the fastest is swept first.
        """
        is_due = self._is_sweeping or target in self._defaults
        return is_due and target not in self._asked and self._is_worth_asking(target)

    def _is_worth_asking(self, target: _Target) -> bool:
        may_be_written = target.address != _MODBUS_BROADCAST and not self._answers.has_stranger
        if self._prober.guard.allows_write and not may_be_written:
            return False
        return not self._answers.is_taken(target.family, target.address)

    async def _try(self, target: _Target, wait: float) -> None:
        result = await self._ask(target, wait)
        if not result.was_answered:
            self._silent[target] = self._prober.guard.sent_at
        elif not result.addresses:
            await self._follow_up(result)

    async def _ask(self, target: _Target, wait: float) -> ProbeResult:
        (family, address), endpoint = target, self._prober.link.endpoint
        self._findings.show_progress(f"{family.name}{at_rate(endpoint)}, address {address}")
        self._asked.add(target)
        result = await self._prober.ask(family, address, wait)
        if isinstance(result.error, SendingBlocked) and result.was_answered:
            self._asked.remove(target)  # something came first, so the request was held back
        if _is_doubtful(result, address):
            result = await self._prober.ask(family, address, _WHOLE_TIMEOUT)
        if result.addresses:
            self._allow_for_delay(family, result.delay)
            self._answers.add_packs(endpoint, family, address, result.addresses)
        else:
            self._note_stranger(result)
        return result

    def _note_stranger(self, result: ProbeResult) -> None:
        """Only the family that is asked by its write answers that with more than Modbus."""
        is_only_modbus = len(modbus_replies(result.frames)) == len(result.frames)
        if is_only_modbus or not self._prober.guard.allows_write:
            self._answers.add_strangers(self._prober.link.endpoint, result)

    def _allow_for_delay(self, family: Family, delay: float) -> None:
        """A rack's packs are alike. If one is slow, the silent ones had too little time."""
        wait = min(_WAIT_MARGIN * delay, _LONGEST_WAIT)
        if wait > self._waits[family.name]:
            if self._waits[family.name] < delay:
                self._asked = {each for each in self._asked if each.family is not family}
            self._waits[family.name] = wait

    async def _await_late_reply(self, wait: float) -> None:
        if self._silent and (result := await self._prober.listen(wait)).was_answered:
            self._note_stranger(result)
            await self._follow_up(result)
        self._silent.clear()

    async def _follow_up(self, result: ProbeResult) -> None:
        """Look for the pack behind a reply that was not the expected one."""
        now = time.monotonic()
        lately = [each for each, at in self._silent.items() if now - at < 2 * _LONGEST_WAIT]
        if replies := ascii_replies(result.frames):
            named = [
                _Target(family, reply.address)
                for reply in replies
                for family in self._families
                if family.name in dialects.protocols_for(reply)
                if reply.address in family.addresses
            ]
            suspects = [each for each in named if each in lately or self._is_left(each)]
        elif result.error is None or isinstance(result.error, NoReply | SendingBlocked):
            suspects = lately[::-1]
        else:
            return
        if lately and suspects:
            await self._prober.let_replies_pass(_MEDIUM_WAIT)
        for target in dict.fromkeys(suspects):
            self._silent.pop(target, None)
            if self._is_worth_asking(target) and (await self._ask(target, _LONGEST_WAIT)).addresses:
                return


def _is_doubtful(result: ProbeResult, address: int) -> bool:
    """Whether the reply was damaged, or may be another pack's late one."""
    if result.addresses:
        return address not in result.addresses
    return isinstance(result.error, FrameError) and not isinstance(result.error, OtherProtocol)
