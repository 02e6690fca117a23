"""Asks on a free wire for every family, at its usual baud rates and addresses.

1. Each family's default address is asked first, at each of its rates. Then come the others.
2. A wire has one baud rate, so after the first find no other rate is tried.
3. A family that is `probed_last` is asked only if no pack was found, and by its write only if
   nothing else has answered at all.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from gateway.control.scan.findings import Findings, opened
from gateway.control.scan.wire_answers import WireAnswers
from gateway.control.scan.wire_prober import WireProber
from gateway.control.scan.wire_search import WireSearch
from gateway.control.scan.wire_traffic import (
    families_by_baudrate,
)
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.protocols.base.family import Family

Rates = dict[int | None, list[Family]]


class WireAsking:
    """One search of a wire. It raises `BusTaken` as soon as another device uses the bus."""

    def __init__(self, endpoint: Endpoint, findings: Findings) -> None:
        self._endpoint = endpoint
        self._findings = findings
        self._answers = WireAnswers(findings)

    async def run(self) -> None:
        rates = families_by_baudrate(self._endpoint)
        await self._search(_only(rates, probed_last=False))
        if not self._findings.devices and not self._answers.has_ascii_stranger:
            await self._search_last(_only(rates, probed_last=True))

    async def _search(self, rates: Rates) -> None:
        for baudrate, families in rates.items():
            async with self._at(baudrate, families) as search:
                await search.ask_defaults()
                if self._findings.devices:
                    await search.sweep()
                    return
        for baudrate, families in rates.items():
            async with self._at(baudrate, families) as search:
                search.skip_defaults()
                await search.sweep()
                if self._findings.devices:
                    return

    async def _search_last(self, rates: Rates) -> None:
        for baudrate, families in rates.items():
            async with self._at(baudrate, families) as search:
                await search.sweep()
                await search.sweep_by_write()
                if self._findings.devices:
                    return

    @asynccontextmanager
    async def _at(self, baudrate: int | None, families: list[Family]) -> AsyncIterator[WireSearch]:
        prober = WireProber(make_link(replace(self._endpoint, speed=baudrate)))
        prober.has_heard_noise = self._answers.has_noise
        async with opened(prober.link):
            yield WireSearch(prober, families, self._answers, self._findings)


def _only(rates: Rates, *, probed_last: bool) -> Rates:
    chosen = {
        rate: [family for family in families if family.probed_last == probed_last]
        for rate, families in rates.items()
    }
    return {rate: families for rate, families in chosen.items() if families}
