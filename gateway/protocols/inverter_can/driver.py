"""The driver that overhears a battery's broadcast to its inverter."""

import asyncio
import time
from contextlib import suppress

from gateway.errors import DeviceError, FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.can_frame import split_frame
from gateway.links.link import Link
from gateway.protocols.base.streaming import ListeningDriver
from gateway.protocols.inverter_can import CURRENT_SIGN
from gateway.protocols.inverter_can.assembler import Assembler
from gateway.protocols.inverter_can.frames import FROM_THE_INVERTER, Frames, Id
from gateway.protocols.inverter_can.identity import decode_identity
from gateway.protocols.inverter_can.telemetry import CENTIVOLTS, decode_reading, voltage_scale

PROBE_TIMEOUT = 3.0
_IDS = frozenset(Id)
_ACKNOWLEDGE = "set listen_only = false, so that the adapter acknowledges it"


class InverterCanDriver(ListeningDriver):
    timeout = 6.0

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._assembler = Assembler()
        self._steps_per_volt: int | None = None
        self._heard_at: dict[int, float] = {}
        self._recognised = asyncio.Event()

    def on_data(self, data: bytes) -> None:
        can_id, payload = split_frame(data)
        if can_id not in _IDS and can_id not in FROM_THE_INVERTER:
            return
        self._heard_at[can_id] = now = time.monotonic()
        heard = self._heard_at
        if Id.MEASUREMENTS in heard and (Id.LIMITS in heard or Id.STATE_OF_CHARGE in heard):
            self._recognised.set()
        if can_id in _IDS and self._assembler.add(can_id, payload, now):
            self._publish(self._assembler.frames(now))

    async def probe(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(PROBE_TIMEOUT):
                await self._recognised.wait()
                return
        raise LinkError(*self.link.lost.args) if self.link.lost else self._failure()

    def _publish(self, frames: Frames) -> None:
        # Once seen, 0.01 V stays: a pack that has switched off can show a tenth of its voltage.
        if self._steps_per_volt != CENTIVOLTS:
            self._steps_per_volt = voltage_scale(frames) or self._steps_per_volt
        reading = decode_reading(frames, self.bus_address[CURRENT_SIGN], self._steps_per_volt)
        if reading.voltage is None and reading.current is None:
            self.health.bad_frames += 1
            self.latest.put(FrameError("the battery sends neither its voltage nor its current"))
        elif reading.voltage == 0:
            self.latest.put(DeviceError("the battery sends zeros in place of its values"))
        else:
            self.info = decode_identity(frames)
            self.latest.put(reading)

    def _failure(self) -> DeviceError:
        now = time.monotonic()
        heard = {can_id for can_id, at in self._heard_at.items() if now - at < self.timeout}
        if not heard:
            return NoReply(
                NoReplyCause.NOTHING,
                "no frame of a battery came; check the wires and the bit rate, and if no inverter "
                f"is on this bus, {_ACKNOWLEDGE}",
            )
        if heard.isdisjoint(_IDS):
            return NoReply(
                NoReplyCause.OTHERS,
                "only the inverter's frames came; check that the battery is on, and that it is set "
                "to the Pylontech, Victron or SMA protocol",
            )
        if self._assembler.is_stuck:
            return DeviceError(
                f"the battery repeats one frame, as no inverter takes it; {_ACKNOWLEDGE}"
            )
        return DeviceError("the broadcast is incomplete: frame 0x356 is missing or too rare")
