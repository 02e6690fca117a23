"""The driver for a TOPBMS, which broadcasts its values after a handshake."""

import asyncio
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from gateway.errors import DeviceError, FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.can_frame import join_frame, split_frame
from gateway.links.link import Link, Listener
from gateway.model import DeviceInfo, Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Snapshot
from gateway.model.values import Coded
from gateway.protocols.base.driver import BusAddress, Driver
from gateway.protocols.topbms import groups
from gateway.protocols.topbms.assembler import BROADCAST_TIMEOUT, FRESH_FOR, Assembler
from gateway.protocols.topbms.settings import decode_effects, decode_settings
from gateway.protocols.topbms.telemetry import decode_reading

_TIMEOUT = FRESH_FOR + 1
_SILENCE = 2.0
_STILL_NEW = 0.5


@dataclass(slots=True)
class _Broadcast:
    groups: groups.Groups
    at: float
    time: float


class TopbmsDriver(Driver, Listener):
    reads_everything = True
    _link: Link

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._assembler = Assembler()
        self._changed = asyncio.Event()
        self._heard_at: float | None = None
        self._latest: _Broadcast | None = None
        self._published: _Broadcast | None = None

    def attach(self, link: Link) -> None:
        self._link, self._heard_at, self._latest = link, None, None
        self._assembler = Assembler()
        link.listeners.append(self)

    def on_data(self, data: bytes) -> None:
        can_id, payload = split_frame(data)
        if can_id != self.bus_address.can_data_id or not (
            payload and 0 < payload[0] <= groups.LAST
        ):
            return
        self._heard_at = now = time.monotonic()
        try:
            whole = self._assembler.add(*groups.parse(payload), now)
        except FrameError:
            self.health.bad_frames += 1
            return
        if whole:
            self._latest = _Broadcast(whole, now, time.time())
            self._changed.set()

    def on_lost(self, error: LinkError) -> None:
        self._changed.set()

    async def read(self) -> Reading:
        self._published = await self._broadcast_after(self._published)
        return self._decode(self._published)

    async def refresh_settings(self) -> None:
        await self._read_afresh()

    refresh_info = refresh_settings

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        effects = decode_effects(await self._read_afresh())
        return Snapshot({**(self.settings or {}), **effects})

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        [(setting, value)] = changes.items()
        await self._send(groups.command(setting.at, cast("Coded", setting.kind).encode(value)))

    async def _read_afresh(self) -> Reading:
        """Wait for a broadcast that begins from now on. No older one can confirm a write."""
        self._assembler.restart()
        return self._decode(await self._broadcast_after(self._latest))

    async def _broadcast_after(self, seen: _Broadcast | None) -> _Broadcast:
        started = time.monotonic()
        if self._heard_at is None or started - self._heard_at > _SILENCE:
            for greeting in groups.HANDSHAKE:
                await self._send(greeting)
        while not self._link.lost:
            latest = self._latest
            if latest and latest is not seen and started - latest.at < _STILL_NEW:
                return latest
            # While groups keep coming, a slow unit gets the time to finish one and send another.
            last_sign = max(started, self._heard_at or 0)
            left = min(last_sign + _TIMEOUT, started + 2 * BROADCAST_TIMEOUT) - time.monotonic()
            if left <= 0:
                raise self._failure()
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(left):
                    await self._changed.wait()
        raise LinkError(*self._link.lost.args)

    def _failure(self) -> DeviceError:
        self.health.timeouts += 1
        if self._heard_at is None or time.monotonic() - self._heard_at > _SILENCE:
            check = "check the wires, the bit rate and can_data_id"
            return NoReply(
                NoReplyCause.NOTHING, f"no data on id 0x{self.bus_address.can_data_id:X}; {check}"
            )
        if missing := self._assembler.missing:
            return DeviceError(
                f"the broadcasts are incomplete: group 0x{missing[0]:02X} never comes"
            )
        return DeviceError("the broadcasts are incomplete; check the wires and their termination")

    def _decode(self, broadcast: _Broadcast) -> Reading:
        try:
            reading = decode_reading(broadcast.groups)
        except FrameError as error:
            self.health.bad_frames += 1
            self._latest = None
            raise FrameError(f"a broadcast was invalid: {error}") from None
        reading.time = broadcast.time
        self.info = self.info or DeviceInfo()
        self.settings = decode_settings(broadcast.groups)
        return reading

    async def _send(self, data: bytes) -> None:
        await self._link.send(join_frame(self.bus_address.can_command_id, data))
