"""The frames on a JK's Modbus: ordinary ones, and a record followed by its acknowledgement.

A record is asked for by writing 0 to a trigger register. It has no address in it, so only the
acknowledgement of that write says whose it is. The two are therefore one frame here: a record whose
acknowledgement was lost can never be credited to the next pack.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from gateway.protocols.base import modbus
from gateway.protocols.base.framing import FrameFormat
from gateway.protocols.base.modbus import ModbusFunction
from gateway.protocols.jk.records import record
from gateway.protocols.jk.records.record import RecordType

TRIGGERS = {
    RecordType.DEVICE_INFO: 0x161C,
    RecordType.SETTINGS: 0x161E,
    RecordType.CELL_INFO: 0x1620,
}
"""Their neighbours shut the board down or replace its limits, with the same value."""
MASTER, ADDRESSES = 0, range(16)
ACKNOWLEDGEMENT_SIZE = 8
REPLY_SIZE = record.SIZE + ACKNOWLEDGEMENT_SIZE
REFUSALS = {
    1: "it does not have that function",
    2: "it does not allow that register",
    3: "the value is out of its range, or does not agree with another setting",
    4: "the request arrived damaged",
}

_RECORD_START = record.HEADER[:3]
# Some adapters add a byte when they turn the line around.
_MAX_STRAY_BYTES = 4


class Reply(NamedTuple):
    """A record, with what its acknowledgement says."""

    address: int
    register: int
    record: bytes

    def is_a(self, kind: RecordType) -> bool:
        return record.type_of(self.record) == kind and self.register == TRIGGERS[kind]


def trigger(address: int, kind: RecordType) -> bytes:
    return modbus.write_request(address, TRIGGERS[kind], bytes(2))


ALL_TRIGGERS = frozenset(trigger(address, kind) for address in ADDRESSES for kind in TRIGGERS)


def acknowledgement(address: int, kind: RecordType) -> bytes:
    return modbus.write_reply(address, TRIGGERS[kind], 1)


def parse_reply(frame: bytes) -> Reply | None:
    """`None` for an ordinary Modbus frame."""
    if not frame.startswith(record.HEADER):
        return None
    acknowledged = modbus.parse(frame[-ACKNOWLEDGEMENT_SIZE:])
    return Reply(acknowledged.address, acknowledged.start_and_count[0], frame[: record.SIZE])


def _size(header: bytes) -> int:
    return REPLY_SIZE if header == _RECORD_START else 0


def _possible_sizes(head: bytes) -> Iterable[int]:
    if head.startswith(_RECORD_START):
        return range(REPLY_SIZE, REPLY_SIZE + _MAX_STRAY_BYTES + 1)
    return modbus.possible_sizes(head)


def _fault(frame: bytes) -> str | None:
    if not frame.startswith(_RECORD_START):
        return modbus.crc_fault(frame)
    if not frame.startswith(record.HEADER):
        return "its header is damaged"
    if fault := record.record_fault(frame[: record.SIZE]):
        return fault
    last = frame[-ACKNOWLEDGEMENT_SIZE:]
    if modbus.parse(last).function != ModbusFunction.WRITE_REGISTERS or modbus.crc_fault(last):
        return "no intact acknowledgement follows it, so it could be any pack's"
    return None


FRAMES = FrameFormat(
    header=re.compile(re.escape(_RECORD_START) + b"|" + modbus.HEADER, re.DOTALL),
    header_size=len(_RECORD_START),
    size=_size,
    fault=_fault,
    possible_sizes=_possible_sizes,
)
