"""The driver for a TOPBMS, which broadcasts its values after a handshake."""

import time
from collections.abc import Collection, Mapping
from typing import cast

from gateway.errors import DeviceError, FrameError, NoReply, NoReplyCause
from gateway.links.can_frame import join_frame, split_frame
from gateway.links.link import Link
from gateway.model import DeviceInfo, Reading, Setting, Value
from gateway.model.setting import Snapshot
from gateway.model.values import Coded
from gateway.protocols.base.streaming import StreamingDriver
from gateway.protocols.topbms import COMMAND_ID, DATA_ID, groups
from gateway.protocols.topbms.assembler import BROADCAST_TIMEOUT, FRESH_FOR, Assembler
from gateway.protocols.topbms.settings import decode_effects, decode_settings
from gateway.protocols.topbms.telemetry import decode_reading

_SILENCE = 2.0


class TopbmsDriver(StreamingDriver):
    timeout = FRESH_FOR + 1

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._data_id: int = self.bus_address[DATA_ID]
        self._heard_at: float | None = None
        self._assembler = Assembler()

    def read_requests(self) -> list[bytes]:
        return [join_frame(self.bus_address[COMMAND_ID], data) for data in groups.HANDSHAKE]

    def on_data(self, data: bytes) -> None:
        can_id, payload = split_frame(data)
        if can_id != self._data_id or not (payload and 0 < payload[0] <= groups.LAST):
            return
        self._heard_at = now = time.monotonic()
        try:
            whole = self._assembler.add(*groups.parse(payload), now)
        except FrameError:
            self.health.bad_frames += 1
            return
        if whole:
            self.latest.put(self._decode(whole))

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
        return await self.read_next()

    @property
    def _is_silent(self) -> bool:
        return self._heard_at is None or time.monotonic() - self._heard_at > _SILENCE

    async def _start_stream(self) -> None:
        if self._is_silent:
            for frame in groups.HANDSHAKE:
                await self._send(frame)

    def _deadline(self, started: float) -> float:
        """While groups keep coming, a slow unit may finish one broadcast and send another."""
        last_heard = max(started, self._heard_at or 0)
        return min(last_heard + self.timeout, started + 2 * BROADCAST_TIMEOUT)

    def _failure(self) -> DeviceError:
        if self._is_silent:
            check = "check the wires, the bit rate and can_data_id"
            return NoReply(NoReplyCause.NOTHING, f"no data on id 0x{self._data_id:X}; {check}")
        if missing := self._assembler.missing:
            return DeviceError(
                f"the broadcasts are incomplete: group 0x{missing[0]:02X} never comes"
            )
        return DeviceError("the broadcasts are incomplete; check the wires and their termination")

    def _decode(self, broadcast: groups.Groups) -> Reading | FrameError:
        try:
            reading = decode_reading(broadcast)
        except FrameError as error:
            self.health.bad_frames += 1
            return FrameError(f"a broadcast was invalid: {error}")
        self.info = DeviceInfo(cell_count=len(reading.cell_voltages or ()) or None)
        self.settings = decode_settings(broadcast)
        return reading

    async def _send(self, data: bytes) -> None:
        await self.send(join_frame(self.bus_address[COMMAND_ID], data))
