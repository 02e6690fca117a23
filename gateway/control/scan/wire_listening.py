"""Listens to a wire, on links that cannot send, and finds the packs in a master's traffic."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

from gateway.control.scan.findings import Findings, opened
from gateway.control.scan.wire_traffic import (
    at_rate,
    describe_dialect,
    families_by_baudrate,
    intact_frames,
    wired_families,
)
from gateway.errors import LinkError
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.links.link import Link, Listener
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.bus_monitor import MIN_NOISE_BYTES
from gateway.protocols.base.family import Family
from gateway.protocols.base.framing import Framer
from gateway.protocols.base.guarded import GuardedDriver

FIRST_LISTENING = 4.5
"""For all rates together. A master at another rate than ours is still heard, as noise."""
SECOND_LISTENING = 12.0
"""After noise or a master, to make out even a slow inverter's requests."""
_ROUNDS_TO_OVERHEAR = 2.2
_STEP = 0.5
_MAX_KEPT_BYTES = 16_384

_NOISE = (
    "bytes came that make no frame. They may be an inverter's, so the scan only listens; check "
    "the baud rate, the A/B wires and that no two packs share an address, or use another socket"
)
_MASTER = "an inverter or a master pack is using this bus, so the scan only listens"


class _Recorder(Listener):
    def __init__(self) -> None:
        self.data = b""

    def on_data(self, data: bytes) -> None:
        self.data = (self.data + data)[-_MAX_KEPT_BYTES:]


class _PackFinder(Listener):
    """Notes the packs of one family whose readings pass on the bus."""

    def __init__(self, family: Family, driver: type[GuardedDriver]) -> None:
        self.family = family
        self.master_round = driver.master_round
        self.addresses: set[int] = set()
        self._framer = Framer(driver.frames)
        self._overhearer = driver.overhearer() if driver.overhearer else None

    def on_data(self, data: bytes) -> None:
        for found in self._framer.feed(data):
            for overheard in self._overhearer.hear(found) if self._overhearer else ():
                if overheard.reading and overheard.address in self.family.addresses:
                    self.addresses.add(overheard.address)


class WireListening:
    """Decides whether a wire is free, and if it is not, says who is on it."""

    def __init__(self, endpoint: Endpoint, findings: Findings) -> None:
        self._endpoint = replace(endpoint, listen_only=True)
        self._findings = findings
        self._families = wired_families(endpoint)
        self._frames_by_rate: dict[int | None, list[bytes]] = {}

    async def is_free(self) -> bool:
        """A burst of noise, as from plugging in, is forgiven if a long silence follows it."""
        if await self._is_silent_for(FIRST_LISTENING):
            return True
        return not self._frames_by_rate and await self._is_silent_for(SECOND_LISTENING)

    async def note_master(self, baudrate: int | None, frame: bytes | None) -> None:
        """Take over from a scan that has met a master's frame, or else noise, while asking."""
        if frame:
            self._frames_by_rate[baudrate] = [frame]
        else:
            self._findings.notes[:] = [_NOISE]
            await self._is_silent_for(SECOND_LISTENING)

    async def overhear(self) -> None:
        """Add the packs that the master reads, and say what it is."""
        if not self._frames_by_rate:
            self._findings.notes[:] = [_NOISE]
            return
        baudrate, frames = next(iter(self._frames_by_rate.items()))
        finders = [
            _PackFinder(family, family.driver)
            for family in self._families
            if issubclass(family.driver, GuardedDriver)
        ]
        link, recorder, began_at = self._link(baudrate), _Recorder(), time.monotonic()
        link.listeners += [recorder, *finders]
        self._findings.notes[:] = self._describe(frames)
        self._findings.show_progress(f"overhearing a master{at_rate(link.endpoint)}")
        async with opened(link):
            while time.monotonic() - began_at < _time_to_overhear(finders):
                await _listen(link, _STEP)
                for finder in finders:
                    self._add(finder, baudrate)
        frames += intact_frames(recorder.data, self._families)
        self._findings.notes[:] = self._describe(frames)

    async def _is_silent_for(self, seconds: float) -> bool:
        rates, byte_count = families_by_baudrate(self._endpoint), 0
        for baudrate in rates:
            link, recorder = self._link(baudrate), _Recorder()
            link.listeners.append(recorder)
            self._findings.show_progress(f"listening{at_rate(link.endpoint)}")
            async with opened(link):
                await _listen(link, seconds / len(rates))
            byte_count += len(recorder.data)
            if frames := list(intact_frames(recorder.data, self._families)):
                self._frames_by_rate[baudrate] = frames
        return byte_count < MIN_NOISE_BYTES and not self._frames_by_rate

    def _link(self, baudrate: int | None) -> Link:
        return make_link(replace(self._endpoint, speed=baudrate))

    def _add(self, finder: _PackFinder, heard_at: int | None) -> None:
        """Some ports pass frames whatever rate is set. The family's usual one is named then."""
        usual = (rate for rate in finder.family.baudrates if rate in self._frames_by_rate)
        endpoint = replace(self._endpoint, speed=next(usual, heard_at))
        for address in finder.addresses:
            self._findings.add_wired(endpoint, finder.family, address)

    def _describe(self, frames: list[bytes]) -> list[str]:
        masters = [family.describe_master(frame) for frame in frames for family in self._families]
        envelopes = filter(None, map(ascii_envelope.parse_if_intact, frames))
        unsupported = [each for each in envelopes if not dialects.protocols_for(each)]
        masters += [f"its frames are in {describe_dialect(each)}" for each in unsupported]
        if descriptions := list(dict.fromkeys(filter(None, masters))):
            return [_MASTER, *descriptions]
        if self._findings.devices:
            return [_MASTER]
        return [f"{_MASTER}. Its traffic gives no readings; use another socket, or Bluetooth"]


def _time_to_overhear(finders: list[_PackFinder]) -> float:
    """The first round is usually joined in the middle, so it takes two to hear every pack."""
    rounds = [finder.master_round for finder in finders if finder.addresses]
    return _ROUNDS_TO_OVERHEAR * max(rounds) if rounds else SECOND_LISTENING


async def _listen(link: Link, seconds: float) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(link.wait_lost(), seconds)
    if link.lost:
        raise LinkError(*link.lost.args)
