"""Scans a serial port or a TCP converter: each family, at its usual baud rates and addresses."""

import asyncio
import time
from dataclasses import replace

from gateway import protocols
from gateway.control.scan.findings import Findings, opened, probe
from gateway.control.scan.ports import stable_path
from gateway.errors import Declined, DeviceError, NoReply, NoReplyCause
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.links.link import Link
from gateway.links.lock import device_lock
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family

MIN_WAIT = 0.28
_STEP = 0.02


class WireScan:
    """Tries each family's default address with its full timeout, then the others with less."""

    def __init__(self, endpoint: Endpoint, findings: Findings) -> None:
        self._endpoint = endpoint
        self._findings = findings
        self._cause = NoReplyCause.NOTHING
        self._wait = MIN_WAIT
        self._sent_at = 0.0
        self._unechoed = 0
        """Bytes sent less bytes received in this probe: below zero, more than an echo has come."""

    async def run(self) -> None:
        with device_lock(self._endpoint.name, self._endpoint.target):
            rates = self._families_by_baudrate()
            for baudrate, families in rates.items():
                await self._try_defaults(baudrate, families)
                if self._findings.devices:  # a wire has one rate
                    rates = {baudrate: families}
                    break
            for baudrate, families in rates.items():
                await self._try_other_addresses(baudrate, families)
                if self._findings.devices:
                    return

    def _families_by_baudrate(self) -> dict[int | None, list[Family]]:
        wired = [family for family in protocols.families() if self._endpoint.kind in family.links]
        if self._endpoint.kind == "tcp":
            return {None: wired}
        rates = sorted({rate for family in wired for rate in family.baudrates}, reverse=True)
        return {rate: [family for family in wired if rate in family.baudrates] for rate in rates}

    async def _try_defaults(self, baudrate: int | None, families: list[Family]) -> None:
        async with opened(self._link(baudrate)) as link:
            for family in families:
                is_found = await self._try(link, family, family.usual_addresses[0], is_brisk=False)
                if is_found and not family.addresses:
                    families.clear()  # it answers everything, so it is alone on its wire

    async def _try_other_addresses(self, baudrate: int | None, families: list[Family]) -> None:
        found = {device["protocol"] for device in self._findings.devices}
        async with opened(self._link(baudrate)) as link:
            for family in sorted(families, key=lambda family: family.name not in found):
                for address in family.usual_addresses[1:]:
                    await self._try(link, family, address, is_brisk=True)

    async def _try(self, link: Link, family: Family, address: int, *, is_brisk: bool) -> bool:
        rate = f" at {link.endpoint.speed} baud" if link.endpoint.speed else ""
        self._findings.show_progress(f"{family.name}{rate}, address {address}")
        for is_last_try in False, True:
            try:
                await self._probe(link, family, address, is_brisk=is_brisk)
            except DeviceError as error:
                cause = error.cause if isinstance(error, NoReply) else NoReplyCause.NOISE
                self._note(NoReplyCause.OTHERS if isinstance(error, Declined) else cause)
                if isinstance(error, NoReply) or is_last_try:  # else it may be ours, but damaged
                    return False
            else:
                self._add(link.endpoint, family, address)
                return True
        return False

    async def _probe(self, link: Link, family: Family, address: int, *, is_brisk: bool) -> None:
        self._sent_at, self._unechoed = float("inf"), 0
        probing = asyncio.create_task(probe(link, family, BusAddress(address)))
        try:
            while not (await asyncio.wait([probing], timeout=_STEP))[0]:
                is_silent = self._unechoed >= 0
                if is_brisk and is_silent and time.monotonic() - self._sent_at > self._wait:
                    raise NoReply(NoReplyCause.NOTHING)
            probing.result()
            self._wait = max(self._wait, 1.5 * (time.monotonic() - self._sent_at))
        finally:
            probing.cancel()

    def _link(self, baudrate: int | None) -> Link:
        link = make_link(replace(self._endpoint, speed=baudrate))
        link.tap = self._count
        return link

    def _count(self, direction: str, data: bytes) -> None:
        if direction == "tx":
            self._sent_at, self._unechoed = time.monotonic(), len(data)
        else:
            self._unechoed -= len(data)

    def _note(self, cause: NoReplyCause) -> None:
        self._cause = max(self._cause, cause, key=list(NoReplyCause).index)
        self._findings.notes[:] = [] if self._findings.devices else [self._cause]

    def _add(self, endpoint: Endpoint, family: Family, address: int) -> None:
        target = stable_path(endpoint.target) if endpoint.kind == "serial" else endpoint.target
        table: dict[str, str | int] = {"protocol": family.name, endpoint.kind: target}
        table |= {"baudrate": endpoint.speed} if endpoint.speed else {}
        self._findings.devices.append(table | ({"address": address} if family.addresses else {}))
        self._findings.notes.clear()
