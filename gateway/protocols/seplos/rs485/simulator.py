"""A simulated Seplos on an RS485 socket."""

from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, Quirk, SimulatedPack
from gateway.protocols.seplos.commands import REQUEST, WIRED_VERSION, Command, Frame
from gateway.protocols.seplos.simulator import MODEL, UNKNOWN_COMMAND, Answer, SeplosSimulator

_ON_THE_CAN_SOCKET = {Command.TELEMETRY, Command.ALARMS, Command.PROTOCOL_VERSION, Command.IDENTITY}


class SeplosRs485Simulator(SeplosSimulator):
    frames = ascii_envelope.FRAMES
    demo_pack = DemoPack(capacity=304, id="rack")
    real_quirks = frozenset({Quirk.ECHO, Quirk.NOISE, Quirk.PIECES, Quirk.WRONG_REPLY})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.offers_settings = True

    def _answer(self, request: bytes) -> bytes | None:
        parsed, address = ascii_envelope.parse(request), self.bus_address.address
        if parsed.address != address or ascii_envelope.is_reply(parsed):
            return None
        if not (self.offers_settings or parsed.second_code in _ON_THE_CAN_SOCKET):
            return None
        if not (answer := self._answer_to(parsed, request)):
            return None
        reply = ascii_envelope.encode(Frame(WIRED_VERSION, address, REQUEST, *answer))
        if self._now_and_then(Quirk.WRONG_REPLY):  # a master's own traffic gets in first
            report = Frame(WIRED_VERSION, address, REQUEST, Command.MASTER_POLL, bytes(32))
            return ascii_envelope.encode(report) + reply
        return reply

    def _own_answer(self, command: int, data: bytes) -> Answer | None:
        match command:
            case Command.TELEMETRY:
                return 0, self._measurements(0, 0, 667, 538)
            case Command.ALARMS:
                count = self.pack.cell_count
                levels = bytes([0, self.bus_address.address, count, *[0] * count, 6, *[0] * 8])
                flags = self.events[:6] + bytes([self._switches]) + self._balancing
                flags += bytes([self._status, 0, 0]) + self.events[6:] + bytes(6)
                return 0, levels + bytes([len(flags)]) + flags
            case Command.IDENTITY:
                return 0, MODEL + bytes([16, 6]) + b"CAN:Victron".ljust(20)
        return UNKNOWN_COMMAND, b""


SIMULATOR = SeplosRs485Simulator
