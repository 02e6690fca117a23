"""The board's blocks of registers and coils, by the vendor's names, and how to tell them apart.

A reply does not say which block it holds, and several blocks have the same size. So where the
request is not known, or the reply may be a late one, its contents have to decide.
"""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.protocols.base import modbus
from gateway.protocols.base.modbus import ModbusFrame, ModbusFunction

REGISTERS, COILS = ModbusFunction.READ_INPUT_REGISTERS, ModbusFunction.READ_COILS


class Block(NamedTuple):
    """A block, or a part of one."""

    name: str
    function: int
    start: int
    length: int
    """The number of registers or coils."""

    @property
    def size(self) -> int:
        """The number of data bytes in a reply."""
        return (self.length + 7) // 8 if self.function == COILS else 2 * self.length

    def part(self, start: int, length: int) -> "Block":
        return self._replace(start=start, length=length)

    def holds(self, function: int, address: int) -> bool:
        return function == self.function and self.start <= address < self.start + self.length


PIA = Block("pack totals (PIA)", REGISTERS, 0x1000, 0x12)
PIB = Block("cells (PIB)", REGISTERS, 0x1100, 0x1A)
PIC = Block("flags (PIC)", COILS, 0x1200, 0x90)
SPA = Block("settings (SPA)", REGISTERS, 0x1300, 0x6A)
SFA = Block("function switches (SFA)", COILS, 0x1400, 0x50)
SCA = Block("clock (SCA)", REGISTERS, 0x1500, 4)
VIA = Block("identity (VIA)", REGISTERS, 0x1700, 0x33)
PCT = Block("inverter protocol (PCT)", REGISTERS, 0x1800, 0x24)
EIA = Block("bank totals (EIA)", REGISTERS, 0x2000, 0x1A)
EIB = Block("bank extremes (EIB)", REGISTERS, 0x2100, 0x16)
EIC = Block("bank flags (EIC)", COILS, 0x2200, 0x50)
BLOCKS = (PIA, PIB, PIC, SPA, SFA, SCA, VIA, PCT, EIA, EIB, EIC)

# As the vendor's phone app asks for them.
SHORT_PIA = PIA.part(PIA.start, 0x11)
SPA_HALVES = (SPA.part(0x1300, 0x35), SPA.part(0x1335, 0x35))

FRAMES = modbus.frames({(each.function, each.size) for each in (*BLOCKS, SHORT_PIA, *SPA_HALVES)})

_CELL_OR_KELVIN = 1500
"""A cell's millivolts and a temperature's 0.1 K are above this, and a percentage's 0.1 % below."""
_SHORTEST_GUESSED = SHORT_PIA.length
_ZERO_IN_EIA = (0x01, 0x09, 0x11)
_MAX_RAISED_FLAGS = 24
"""Of 80 coils, a bank has a few flags raised, and a pack some 60 function switches on."""


def words(data: bytes) -> Sequence[int]:
    return struct.unpack_from(f">{len(data) // 2}H", data)


def requested(request: ModbusFrame) -> Block | None:
    """The part of a block that a read request asks for."""
    start, length = request.start_and_count
    whole = next((each for each in BLOCKS if each.holds(request.function, start)), None)
    return whole.part(start, length) if whole else None


def is_answer(reply: ModbusFrame, request: ModbusFrame) -> bool:
    """Whether a reply to a read has the address, function and size that the request calls for."""
    _, length = request.start_and_count
    size = Block("", request.function, 0, length).size
    return reply[:2] == request[:2] and len(reply.values) == size


def may_be(block: Block, data: bytes) -> bool:
    """Whether data of the right size could be this block's, and not another's of that size."""
    return block not in _SHAPES or _SHAPES[block](data)


def guessed(reply: ModbusFrame) -> Block | None:
    """The block in a reply whose request is not known."""
    data = reply.values
    for block in (*BLOCKS, *SPA_HALVES):
        if (block.function, block.size) == (reply.function, len(data)) and may_be(block, data):
            return block
    for block in PIA, PIB, EIA:
        is_its_start = (
            reply.function == REGISTERS and 2 * _SHORTEST_GUESSED <= len(data) < block.size
        )
        if is_its_start and may_be(block, data):
            return block.part(block.start, len(data) // 2)
    return None


def _has_pack_totals(data: bytes) -> bool:
    soc, soh, _, _, mean_temperature = words(data)[5:10]
    return max(soc, soh) < _CELL_OR_KELVIN < mean_temperature


def _has_bank_totals(data: bytes) -> bool:
    """These high words are zero in any bank. In PIB, two cells and a probe are in their place."""
    held = words(data)
    return bool(held[0]) and not any(held[at] for at in _ZERO_IN_EIA if at < len(held))


def _has_flags(data: bytes) -> bool:
    return int.from_bytes(data).bit_count() <= _MAX_RAISED_FLAGS


def _starts_with_a_count(data: bytes) -> bool:
    return words(data)[0] < _CELL_OR_KELVIN


_SHAPES: dict[Block, Callable[[bytes], bool]] = {
    PIA: _has_pack_totals,
    PIB: lambda data: not _has_bank_totals(data),
    EIA: _has_bank_totals,
    EIC: _has_flags,
    SFA: lambda data: not _has_flags(data),
    SPA_HALVES[0]: _starts_with_a_count,
    SPA_HALVES[1]: lambda data: not _starts_with_a_count(data),
}
