"""Sends one probe at a time on a free wire, and judges what comes back."""

import asyncio
import time
from collections.abc import Collection
from typing import NamedTuple

from gateway.control.scan.findings import probe
from gateway.control.scan.wire_guard import WireGuard
from gateway.control.scan.wire_traffic import intact_frames, wired_families
from gateway.errors import DeviceError, NoReply, NoReplyCause
from gateway.links.link import Link
from gateway.protocols.base.bus_monitor import LISTEN_TIME, MIN_NOISE_BYTES
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import BITS_PER_BYTE, Family

_STEP = 0.01


class BusTaken(Exception):
    """Another device has begun to use the bus, so nothing more may be sent."""

    def __init__(self, baudrate: int | None, frame: bytes | None) -> None:
        super().__init__()
        self.baudrate = baudrate
        self.frame = frame
        """The master's frame, or `None` if only noise was heard."""


class ProbeResult(NamedTuple):
    """What one probe drew."""

    addresses: Collection[int]
    """Of the packs that it found."""
    error: DeviceError | None
    cause: NoReplyCause
    """What came, if no pack was found."""
    was_answered: bool
    """Whether more came than an echo and the stray bytes of an adapter."""
    delay: float
    """About how long the reply took to begin."""


class WireProber:
    """Probes through one link, at one baud rate."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.guard = WireGuard()
        self._families = wired_families(link.endpoint)
        link.listeners.append(self.guard)

    async def ask(self, family: Family, address: int, wait: float) -> ProbeResult:
        """Give up if no reply has begun after `wait`. Raises `BusTaken`."""
        guard, error = self.guard, None
        try:
            addresses = await self._probe(family, address, wait)
        except DeviceError as failure:
            addresses, error = (), failure
        heard, has_echo, speed = guard.heard, guard.has_echo, self.link.endpoint.speed
        transfer_time = len(heard) * BITS_PER_BYTE / speed if speed else 0
        delay = time.monotonic() - guard.sent_at - transfer_time
        guard.forget()
        self._require_no_master()
        if any(intact_frames(heard, self._families)):
            return ProbeResult(addresses, error, NoReplyCause.OTHERS, True, delay)
        was_answered = len(heard) >= MIN_NOISE_BYTES
        if was_answered and not addresses:
            await self._require_end_of_noise()
        silence = NoReplyCause.ECHO if has_echo else NoReplyCause.NOTHING
        cause = NoReplyCause.NOISE if heard else silence
        return ProbeResult(addresses, error, cause, was_answered, delay)

    async def _probe(self, family: Family, address: int, wait: float) -> Collection[int]:
        guard = self.guard
        probing = asyncio.create_task(
            probe(self.link, family, BusAddress(address), by_write=guard.allows_write)
        )
        try:
            while not (await asyncio.wait([probing], timeout=_STEP))[0]:
                is_quiet = time.monotonic() - self.link.last_traffic >= wait
                if is_quiet and guard.has_sent and len(guard.heard) < MIN_NOISE_BYTES:
                    raise NoReply(NoReplyCause.NOTHING)
            return probing.result()
        finally:
            probing.cancel()
            await asyncio.gather(probing, return_exceptions=True)

    async def _require_end_of_noise(self) -> None:
        """A garbled reply ends. The traffic of an inverter at another baud rate goes on."""
        await asyncio.sleep(LISTEN_TIME)
        self._require_no_master()
        heard = self.guard.heard
        self.guard.forget()
        if len(heard) >= MIN_NOISE_BYTES and not any(intact_frames(heard, self._families)):
            raise BusTaken(self.link.endpoint.speed, None)

    def _require_no_master(self) -> None:
        if self.guard.has_master:
            raise BusTaken(self.link.endpoint.speed, self.guard.foreign_frame)
