"""A simulated Seplos behind its Bluetooth module."""

import struct

from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, Quirk, SimulatedPack
from gateway.protocols.seplos.ble import frame
from gateway.protocols.seplos.commands import Command, Frame
from gateway.protocols.seplos.simulator import COMMAND_FAILED, MODEL, Answer, SeplosSimulator

_ONLY_IN_V16 = {
    Command.REMOTE_CONTROL,
    Command.HISTORY,
    Command.READ_CLOCK,
    Command.SET_CLOCK,
    Command.PROTOCOL_VERSION,
}


class SeplosBleSimulator(SeplosSimulator):
    frames = frame.FRAMES
    demo_pack = DemoPack(id="seplos")
    real_quirks = frozenset({Quirk.NOISE, Quirk.PIECES, Quirk.AT_TEXT, Quirk.WRONG_REPLY})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.slaves = 0
        self.can_protocol = 3
        self.is_v16 = False
        self.battery_type = 0x46

    def _answer(self, request: bytes) -> bytes | None:
        parsed = frame.parse(request)
        command = parsed.second_code
        if self.bus_address.shares_link and parsed.address != self.bus_address.address:
            return None
        if command in _ONLY_IN_V16 and not self.is_v16:
            return None
        if not (answer := self._answer_to(parsed, request)):
            return None
        if command == Command.PACK_DATA and self._now_and_then(Quirk.WRONG_REPLY):
            answer = 0, self.block
        if command == Command.IDENTITY and self.is_v16:
            answer = self.battery_type, answer[1]
        return frame.encode(Frame(0x14, self.bus_address.address, command, *answer))

    def _own_answer(self, command: int, data: bytes) -> Answer | None:
        match command:
            case Command.PACK_DATA:
                return 0, self._pack_data()
            case Command.BANK_DATA:
                return 0, self._bank_data()
            case Command.IDENTITY:
                return 0, self._identity()
            case Command.CAN_PROTOCOL if data:
                self.can_protocol = data[0]
                return 0, data
            case Command.RS485_PROTOCOL:
                return COMMAND_FAILED, data
            case Command.GROUP_AND_NUMBER:
                return 0, data
        return None

    def _pack_data(self) -> bytes:
        measurements, count = self._measurements(), self.pack.cell_count
        events, size = self.events[: 6 if self.is_v16 else 8], (count + 7) // 8
        flags = bytes([self._status, self._switches, len(events)]) + events
        return measurements + bytes(count + 8) + flags + self._balancing[:size] + bytes(size)

    def _bank_data(self) -> bytes:
        if not self.slaves:
            return bytes(40)
        cells, temperatures, packs = self.pack.cells, self._temperatures(), self.slaves + 1
        totals = self._totals(per_unit=10 * packs)
        head = struct.pack(
            ">3B2HB4Hh2HB6H",
            *(0, 0, len(cells), max(cells), min(cells), 6, temperatures[3], temperatures[0]),
            *(*temperatures[4:], *totals[:3], 7, *totals[3:]),
        )
        online = ((1 << packs) - 1).to_bytes(2, "little")
        return head + online + bytes([self._status, self._switches, 8]) + self.events

    def _identity(self) -> bytes:
        label, protocols = b"CAN:Victron".ljust(20), bytes([self.can_protocol, 1])
        if self.is_v16:
            return label + MODEL.ljust(12) + b"V2.4 " + protocols
        return label + MODEL + bytes([16, 6]) + protocols + bytes([self.battery_type, self.slaves])


SIMULATOR = SeplosBleSimulator
