"""A TOPBMS broadcasts numbered groups: three words and a last byte each."""

import struct
from collections.abc import Mapping

from gateway.errors import FrameError

Group = tuple[int, int, int, int]
Groups = Mapping[int, Group]

CURRENT, STATUS, CELL_COUNT = 0x03, 0x06, 0x02
FIRST_CELLS, FIRST_PROBES, LAST = 0x07, 0x47, 0x54
MAX_CELLS = 192
HANDSHAKE = (bytes([0x10, 0, 2]), bytes([0x1C, 0, 2]))
LAYOUT = struct.Struct(">B3HB")

_FIRST_WITH_LAST_BYTE = 0x51
OPTIONAL = frozenset(range(FIRST_PROBES, LAST + 1))
"""Probes, switches and settings. A reading can do without them."""


def parse(data: bytes) -> tuple[int, Group]:
    if len(data) == LAYOUT.size - 1 and data[0] < _FIRST_WITH_LAST_BYTE:
        data += b"\0"
    if len(data) != LAYOUT.size:
        raise FrameError(f"it has {len(data)} bytes, and a group has {LAYOUT.size}")
    number, first, second, third, last = LAYOUT.unpack(data)
    if number == CELL_COUNT and not 0 < first <= MAX_CELLS:
        raise FrameError(f"it counts {first} cells")
    return number, (first, second, third, last)


def cell_groups(cell_count: int) -> range:
    return range(FIRST_CELLS, FIRST_CELLS + (cell_count + 2) // 3)


def needed(cell_count: int) -> frozenset[int]:
    return OPTIONAL.union(range(1, FIRST_CELLS), cell_groups(cell_count))


def command(code: int, value: int) -> bytes:
    return struct.pack(">BH", code, value)
