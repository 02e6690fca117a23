"""Sends one probe at a time on a free wire, and judges what comes back."""

import asyncio
import time
from collections.abc import Collection
from typing import NamedTuple

from gateway.control.scan.findings import probe
from gateway.control.scan.wire_guard import LINE_END, WireGuard
from gateway.control.scan.wire_traffic import frame_format, intact_frames, wired_families
from gateway.errors import DeviceError, NoReply, NoReplyCause
from gateway.links.link import Link
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.bus_monitor import LISTEN_TIME, MIN_NOISE_BYTES
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import BITS_PER_BYTE, Family

_STEP = 0.01
_QUIET_AFTER_A_FRAME = 0.1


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
    frames: list[bytes]
    """The intact ones that came, in any protocol."""
    cause: NoReplyCause
    """What came, if no pack was found."""
    was_answered: bool
    """Whether more came than an echo and the stray bytes of an adapter."""
    delay: float
    """About how long the reply took to begin."""


class WireProber:
    """Probes through one link, at one baud rate. Its methods raise `BusTaken`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.guard = WireGuard()
        self.has_heard_noise = False
        self._has_found_pack = False
        self._families = wired_families(link.endpoint)
        link.listeners.append(self.guard)

    async def ask(self, family: Family, address: int, wait: float) -> ProbeResult:
        """Give up if no reply has begun after `wait`."""
        try:
            if frame_format(family) is ascii_envelope.FRAMES:
                await self._end_the_line()
            addresses = await self._probe(family, address, wait)
        except DeviceError as error:
            return await self._result((), error)
        self._has_found_pack |= bool(addresses)
        return await self._result(addresses, None)

    async def listen(self, wait: float) -> ProbeResult:
        """What comes until `wait` has passed since the last request."""
        await asyncio.sleep(self.guard.sent_at + wait - time.monotonic())
        return await self._result((), None)

    async def let_replies_pass(self, wait: float) -> None:
        await self._wait_for_quiet(wait)
        await self._result((), None)

    async def _end_the_line(self) -> None:
        """A board that reads up to a line end would lose a request that follows binary ones."""
        if not self.guard.last_request.endswith(LINE_END):
            await self.link.send(LINE_END)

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

    async def _result(self, addresses: Collection[int], error: DeviceError | None) -> ProbeResult:
        guard, speed = self.guard, self.link.endpoint.speed
        if guard.heard and not addresses:
            await self._wait_for_quiet(_QUIET_AFTER_A_FRAME)
        heard, has_echo = guard.heard, guard.has_echo
        guard.forget()
        self._require_no_master()
        transfer_time = len(heard) * BITS_PER_BYTE / speed if speed else 0
        delay = self.link.last_traffic - guard.sent_at - transfer_time
        if frames := list(intact_frames(heard, self._families)):
            return ProbeResult(addresses, error, frames, NoReplyCause.OTHERS, True, delay)
        was_answered = len(heard) >= MIN_NOISE_BYTES
        if was_answered and not self._has_found_pack:
            await self._require_end_of_noise()
        silence = NoReplyCause.ECHO if has_echo else NoReplyCause.NOTHING
        cause = NoReplyCause.NOISE if heard else silence
        return ProbeResult(addresses, error, [], cause, was_answered, delay)

    async def _wait_for_quiet(self, seconds: float) -> None:
        give_up_at = time.monotonic() + LISTEN_TIME
        while True:
            left = min(self.link.last_traffic + seconds, give_up_at) - time.monotonic()
            if left <= 0:
                return
            await asyncio.sleep(max(left, _STEP))

    async def _require_end_of_noise(self) -> None:
        """One burst may be a garbled reply. More may be an inverter at another baud rate."""
        if self.has_heard_noise:
            raise BusTaken(self.link.endpoint.speed, None)
        self.has_heard_noise = True
        await asyncio.sleep(LISTEN_TIME)
        await self._result((), None)

    def _require_no_master(self) -> None:
        if self.guard.has_master:
            raise BusTaken(self.link.endpoint.speed, self.guard.foreign_frame)
