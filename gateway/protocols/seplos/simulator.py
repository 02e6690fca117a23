"""A simulated Seplos main board, apart from the protocol that it is asked in."""

import struct
from abc import abstractmethod
from datetime import datetime, timedelta

from gateway.model import Value
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import PolledSimulator, SimulatedPack, Writes
from gateway.protocols.seplos import parameters
from gateway.protocols.seplos.commands import REQUEST, Command, Frame
from gateway.protocols.seplos.history import decode_clock, encode_clock
from gateway.protocols.seplos.telemetry import KELVIN

MODEL = b"1101-SP76 "
UNKNOWN_COMMAND, COMMAND_FAILED = 0x04, 0xE2

Answer = tuple[int, bytes]
"""A return code and data."""

_CELL_LIMITS = (3.55, 3.4, 2.9, 3.1, 3.65, 3.45, 2.7, 3.0)
_OTHER_LIMITS = (
    *(60, 59, 50, 47, 2, 5, 55, 50, 0, 3, 52, 47, -10, 3, 55, 50, -15, 0, 0, 10),
    *(50, 47, 0, 3, 60, 55, -10, 0, 90, 85, 100, 85, 150, 145, 155, 153, 160, 160, 300, 2),
)
_SMALL = (0.5, 0.3, 0.03, 0.02, 10, 16, 10, 10, 0.03, 60, 5, 5, 1, 10, 10, 30, 240, 48, 15, 5)
_FUNCTIONS = bytes([0xFF, 0xFF, 0xFF, 0x3F, 0xBF, 0x9F, 0xAF, 0x1E])


def _factory_block(address: int, pack: SimulatedPack) -> bytes:
    block = bytearray([address]).ljust(151, b"\0") + _FUNCTIONS + MODEL
    for at, count in parameters.MARKERS.items():
        block[at] = count
    pack_limits = [limit * pack.cell_count for limit in _CELL_LIMITS]
    values: list[Value] = [*_CELL_LIMITS, 3.4, 1.5, *pack_limits, *_OTHER_LIMITS]
    values += [pack.capacity, pack.capacity / 2, *_SMALL[:5], pack.cell_count, *_SMALL[6:]]
    values += [96, 80, 10, 9, 0, 13, 0]
    changes = dict(zip(parameters.PARAMETERS, values, strict=False))
    return parameters.with_changes(bytes(block), changes)


class SeplosSimulator(PolledSimulator):
    max_cells = 16

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.block = _factory_block(bus_address.address, pack)
        self.events = bytes(8)
        self.other_switches = 0
        self.takes_switch_commands = False
        """As the V1.6 document says. No real board is known to."""
        self.records = 5
        self._next_record = 0
        self._clock_ahead = timedelta(minutes=-7)

    @abstractmethod
    def _own_answer(self, command: int, data: bytes) -> Answer | None:
        """Answer what only this protocol has."""

    def _answer_to(self, request: Frame, raw: bytes) -> Answer | None:
        command, data = request.second_code, request.data
        if request.first_code != REQUEST:
            return None
        if command in _WRITES:
            if not self._obeys(raw):
                return COMMAND_FAILED if self.writes is Writes.REFUSE else 0, b""
            return self._write(command, data)
        match command:
            case Command.READ_PARAMETERS:
                return 0, self.block
            case Command.READ_CLOCK:
                return 0, encode_clock(datetime.now() + self._clock_ahead)
            case Command.PROTOCOL_VERSION:
                return 0, b""
            case Command.HISTORY:
                return 0, self._record(first=data[1:] == b"\0")
        return self._own_answer(command, data)

    def _write(self, command: int, data: bytes) -> Answer | None:
        match command, list(data):
            case Command.WRITE_PARAMETERS, _ if len(data) == parameters.SIZE:
                self.block = data
            case Command.SET_CLOCK, [_, _, _, _, _, _, _]:
                self._clock_ahead = (decode_clock(data) or datetime.now()) - datetime.now()
            case Command.REMOTE_CONTROL, [_, control, action]:
                return self._remote_control(control, on=action == 0x10)
            case _:
                return self._own_answer(command, data)
        return 0, b""

    def _remote_control(self, control: int, *, on: bool) -> Answer | None:
        match control:
            case 0 | 1 | 2 if not self.takes_switch_commands:
                return UNKNOWN_COMMAND, b""
            case 0:
                self.pack.discharge_on = on
            case 1:
                self.pack.charge_on = on
            case 2 | 3:
                self.other_switches = self.other_switches & ~(1 << control) | on << control
            case 4:
                self.silent = not on
            case 5:
                self.records = self.pack.cycles = 0
            case _:
                return None  # it restarts without a word
        return 0, b""

    @property
    def _status(self) -> int:
        return 0x02 if self.pack.current > 0 else 0x01 if self.pack.current < 0 else 0x10

    @property
    def _switches(self) -> int:
        return self.pack.discharge_on | self.pack.charge_on << 1 | self.other_switches

    @property
    def _balancing(self) -> bytes:
        highest = self.pack.cells.index(max(self.pack.cells))
        return ((self.pack.current > 20) << highest).to_bytes(2, "little")

    def _temperatures(self) -> list[int]:
        return [round((self.pack.temperature + warmer) * 10) + KELVIN for warmer in _WARMER]

    def _totals(self, per_unit: int = 100) -> list[int]:
        pack = self.pack
        volts, capacity = round(pack.voltage * 100), round(pack.capacity * per_unit)
        head = [round(pack.current * per_unit), volts, round(pack.remaining * per_unit)]
        return [*head, capacity, round(pack.soc * 10), capacity, pack.cycles, 1000, volts + 2]

    def _measurements(self, *more_words: int) -> bytes:
        self.pack.move()
        cells, totals = self.pack.cells, self._totals()
        counted = [*totals[3:], *more_words]
        return struct.pack(
            f">3B{len(cells)}HB6Hh2HB{len(counted)}H",
            *(0, self.bus_address.address, len(cells), *cells, 6, *self._temperatures()),
            *(*totals[:3], len(counted), *counted),
        )

    def _record(self, *, first: bool) -> bytes:
        index = 0 if first else self._next_record
        if index >= self.records:
            return b""
        self._next_record = index + 1
        head = bytes([self.bus_address.address, self._next_record == self.records])
        time = encode_clock(datetime(2025, 1, 1) + timedelta(hours=index))
        events = self.events[:6] + bytes(2) + self.events[6:] + bytes(6)
        cells = [*self.pack.cells, *[0] * 16][:16]
        words = struct.pack(">16H6Hh8H8x", *cells, *self._temperatures(), *self._totals())
        return head + time + bytes([self._status, len(events)]) + events + words


_WARMER = (0, 0.4, 0.2, 0.7, 2.5, 4.1)
_WRITES = {
    Command.WRITE_PARAMETERS,
    Command.SET_CLOCK,
    Command.REMOTE_CONTROL,
    Command.CAN_PROTOCOL,
    Command.RS485_PROTOCOL,
    Command.GROUP_AND_NUMBER,
}
