"""The driver for a Seplos V2 on its RS485 sockets."""

from gateway.errors import Declined, NoReply
from gateway.model import Reading
from gateway.model.battery import Health
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.supported_commands import SupportedCommands
from gateway.protocols.seplos.commands import (
    REQUEST,
    WIRED_VERSION,
    Command,
    Frame,
    require_success,
)
from gateway.protocols.seplos.driver import SeplosDriver
from gateway.protocols.seplos.rs485.replies import decode_alarms, decode_identity, decode_telemetry


class SeplosRs485Driver(SeplosDriver):
    frames = ascii_envelope.FRAMES
    gap = 0.2
    timeout = slow_timeout = 1.0
    always_has_settings = False  # the pair in the CAN socket offers none

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._supported = SupportedCommands()

    async def read(self) -> Reading:
        reading = await self._read_telemetry()
        self._supported.answered.add(Command.TELEMETRY)
        if self._supported.lacks(Command.ALARMS):
            return reading
        try:
            flags = await self._ask(Command.ALARMS, self._pack, decode_alarms)
        except Declined:
            return reading
        except NoReply:
            if self._supported.explains(Command.ALARMS, is_rejection=False):
                return reading
            raise
        self._supported.answered.add(Command.ALARMS)
        return flags.apply(reading)

    async def probe(self) -> None:
        await self._read_telemetry()

    async def refresh_info(self) -> None:
        info = await self._ask(Command.IDENTITY, b"", decode_identity)
        self.info = await self._with_protocol_version(info)

    async def _read_telemetry(self) -> Reading:
        def accept(raw: bytes) -> Reading | None:
            reply = self._reply_to(Command.TELEMETRY, raw)
            return decode_telemetry(reply.data) if reply else None

        request = self._request(Command.TELEMETRY, self._pack)
        reading = await dialects.ask_judged(
            self.requester, dialects.SEPLOS, request, accept, self.timeout
        )
        reading.extra["address"] = self.bus_address.address  # old firmware says 1 at address 0
        return self._note(reading)

    def _request(self, command: Command, data: bytes) -> bytes:
        return ascii_envelope.encode(
            Frame(WIRED_VERSION, self.bus_address.address, REQUEST, command, data)
        )

    def _reply_to(self, command: Command, raw: bytes) -> Frame | None:
        reply = ascii_envelope.parse(raw)
        if reply.address != self.bus_address.address or not ascii_envelope.is_reply(reply):
            return None
        require_success(command, reply.second_code)
        return reply
