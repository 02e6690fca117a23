"""A record: 55 AA EB 90, its type, a counter, 293 bytes of data, and an 8-bit sum."""

import re
import struct
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

from gateway.protocols.base.framing import checksum_fault

HEADER = b"\x55\xaa\xeb\x90"
REQUEST_HEADER = b"\xaa\x55\x90\xeb"
AT_TEXT = b"AT\r\n"
"""What Bluetooth modules send between records."""
SIZE = 300
DATA_START = 6

_TEXT = re.compile(rb"[0-9A-Za-z]{6}")


class RecordType(IntEnum):
    SETTINGS = 1
    CELL_INFO = 2
    DEVICE_INFO = 3
    LOGBOOK = 5
    DETAIL_LOG = 6


class Layout(StrEnum):
    """Where a board keeps its values. 24S and 32S count the slots, not the cells."""

    JK02_32S = "JK02_32S"
    JK02_24S = "JK02_24S"
    JK04 = "JK04"


class RecordView(NamedTuple):
    """A record, or the part of one that a Modbus read gave, addressed by the record's offsets."""

    data: bytes
    start: int = 0
    byte_order: str = "<"

    def values(self, offset: int, code: str) -> tuple[Any, ...]:
        """What `struct` reads there, or nothing if that lies outside the view."""
        position, layout = offset - self.start, self.byte_order + code
        if position < 0 or position + struct.calcsize(layout) > len(self.data):
            return ()
        return struct.unpack_from(layout, self.data, position)

    def value(self, offset: int, code: str) -> Any:
        """One such value, or `None`."""
        found = self.values(offset, code)
        return found[0] if found else None


def type_of(record: bytes) -> int:
    return record[len(HEADER)]


def sealed(body: bytes) -> bytes:
    return body + bytes([sum(body) & 0xFF])


def sum_fault(frame: bytes) -> str | None:
    return checksum_fault(frame[-1], sum(frame[:-1]) & 0xFF)


def record_fault(record: bytes) -> str | None:
    """What is wrong with 300 bytes that begin like a record.

    When a piece is lost, what follows fills its place, and one time in 256 the sum is right all the
    same. So the bytes that could have moved up are looked for too.
    """
    if record.find(HEADER, 1) > 0 or REQUEST_HEADER in record or AT_TEXT in record:
        return "a piece of it is missing"
    if fault := sum_fault(record):
        return fault
    if type_of(record) != RecordType.DEVICE_INFO and _TEXT.search(record, DATA_START):
        return "it runs on into the text of a device info"
    return None
