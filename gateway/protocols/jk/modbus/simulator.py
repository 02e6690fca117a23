"""A simulated JK inverter board on RS485, as a slave or as the master of a rack."""

import struct
from collections.abc import Iterator, Sequence

from gateway.model.values import Number
from gateway.protocols.base import modbus
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.modbus import ModbusFrame, ModbusFunction
from gateway.protocols.base.simulator import DemoPack, PolledSimulator, Quirk, SimulatedPack, Writes
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.registers import (
    LAYOUT,
    WRITTEN_FIELDS,
    locate,
    span_of,
    swapped,
    view_of,
)
from gateway.protocols.jk.records.cell_info import CELL_SLOTS, LIVE_FIELDS
from gateway.protocols.jk.records.record import DATA_START, SIZE, RecordType
from gateway.protocols.jk.records.settings import fields_in
from gateway.protocols.jk.records.simulator import SimulatedBoard

_NOT_ALLOWED, _OUT_OF_RANGE = 2, 3
_TRIGGERED = {register: kind for kind, register in frame.TRIGGERS.items()}
_SLAVE_ADDRESSES = range(1, 16)


class JkModbusSimulator(PolledSimulator):
    frames = frame.FRAMES
    demo_pack = DemoPack(capacity=314)
    real_quirks = frozenset({Quirk.ECHO, Quirk.NOISE, Quirk.PIECES})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.address = bus_address.address
        self.board = SimulatedBoard(pack, LAYOUT, self.address)
        self.answers_plain_reads = True
        """Some boards ignore function 03 on an idle bus."""

    def reply_with(self, kind: RecordType) -> bytes:
        stray = b"\0" if self._now_and_then(Quirk.NOISE) else b""
        return self.board.record(kind) + stray + frame.acknowledgement(self.address, kind) + stray

    def _answer(self, request: bytes) -> bytes | None:
        parsed = modbus.parse(request)
        if parsed.address != self.address or not parsed.is_request:
            return None
        register, count = parsed.start_and_count
        if parsed.function == ModbusFunction.READ_HOLDING_REGISTERS:
            return self._read(parsed) if self.answers_plain_reads else None
        if parsed.function in {ModbusFunction.READ_INPUT_REGISTERS, ModbusFunction.READ_COILS}:
            return self._refusal(parsed, _NOT_ALLOWED)
        if register in _TRIGGERED and request == frame.trigger(self.address, _TRIGGERED[register]):
            return self.reply_with(_TRIGGERED[register])
        if self._obeys(request) and (code := self._store(parsed)):
            return self._refusal(parsed, code)
        if self.writes is Writes.REFUSE:
            return self._refusal(parsed, _OUT_OF_RANGE)
        return modbus.write_reply(self.address, register, count)

    def _refusal(self, request: ModbusFrame, code: int) -> bytes:
        return modbus.exception(self.address, request.function, code)

    def _read(self, request: ModbusFrame) -> bytes:
        register, count = request.start_and_count
        if not (place := locate(register)) or place[1] + 2 * count >= SIZE:
            return self._refusal(request, _NOT_ALLOWED)
        kind, offset = place
        block = bytearray(self.board.record(kind))
        for at, code in _numbers_in(kind):
            size = struct.calcsize(code)
            block[at : at + size] = block[at : at + size][::-1]
        return modbus.read_reply(self.address, request.function, bytes(block[offset:][: 2 * count]))

    def _store(self, request: ModbusFrame) -> int | None:
        """Take a write of one whole field, or return the reason for refusing it."""
        place = locate(request.start_and_count[0])
        if request.function != ModbusFunction.WRITE_REGISTERS or not place:
            return _NOT_ALLOWED
        kind, offset = place
        span, view = slice(offset, offset + len(request.values)), view_of(offset, request.values)
        fields = [f for f in WRITTEN_FIELDS.values() if (f.record, span_of(f)) == (kind, span)]
        if not fields:
            return _NOT_ALLOWED
        for field in fields:
            value, allowed = float(field.read(view) or 0), field.kind
            if isinstance(allowed, Number) and not allowed.low <= value <= allowed.high:
                return _OUT_OF_RANGE
        self.board.stored[kind][span] = swapped(fields[0], request.values)
        return None


def _numbers_in(kind: RecordType) -> set[tuple[int, str]]:
    """The offset and the type of each number that the simulator fills in."""
    numbers = {(field.offset, field.code) for field in fields_in(kind, LAYOUT).values()}
    if kind is RecordType.CELL_INFO:
        slots = CELL_SLOTS[LAYOUT]
        numbers |= {(field.offset, field.code) for field in LIVE_FIELDS[LAYOUT].values()}
        for first in DATA_START, slots.resistances:
            numbers |= {(first + 2 * slot, "H") for slot in range(slots.size)}
    return numbers


class JkMasterSimulator(JkModbusSimulator):
    """The pack at address 0 on the sockets that chain a rack, with its slaves' replies."""

    period = 0.25

    def __init__(self, pack: SimulatedPack, slaves: Sequence[JkModbusSimulator] = ()) -> None:
        super().__init__(BusAddress(0), pack)
        self.slaves = {slave.address: slave for slave in slaves}
        self.heard = b""
        """Whatever else was sent on its bus, and would have collided with its traffic."""
        self._steps = self._cycle()

    def receive(self, data: bytes) -> list[bytes]:
        self.heard += data
        return []

    def broadcast(self) -> list[bytes]:
        return next(self._steps)

    def _cycle(self) -> Iterator[list[bytes]]:
        kinds = RecordType.CELL_INFO, RecordType.SETTINGS
        while True:
            for kind in kinds:
                yield [self.reply_with(kind)]
            for address in _SLAVE_ADDRESSES:
                slave = self.slaves.get(address)
                if slave and not slave.silent:
                    yield [
                        part
                        for kind in kinds
                        for part in (frame.trigger(address, kind), slave.reply_with(kind))
                    ]
                else:
                    yield [frame.trigger(address, RecordType.CELL_INFO)]


SIMULATOR = JkModbusSimulator
