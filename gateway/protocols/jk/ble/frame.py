"""The frames of JK's Bluetooth: records, and requests of 20 bytes.

A request is AA 55 90 EB, a register, the length of its value, the value, padding and an 8-bit sum.
The board's acknowledgement has the same form.
"""

import re
from enum import IntEnum
from typing import NamedTuple

from gateway.protocols.base.framing import FrameFormat
from gateway.protocols.jk.records import record
from gateway.protocols.jk.records.record import HEADER, REQUEST_HEADER

REQUEST_SIZE = 20
VALUE_START = 6


class Command(IntEnum):
    """The registers that are no settings. A factory reset lies among them, at 9D."""

    SETTINGS = 0x96
    """Also starts the stream of cell infos."""
    DEVICE_INFO = 0x97
    LOGBOOK = 0xA1
    DETAIL_LOG = 0xA7
    ACKNOWLEDGEMENT = 0xC8


class Request(NamedTuple):
    register: int
    value: bytes = b""

    def encode(self) -> bytes:
        body = REQUEST_HEADER + bytes([self.register, len(self.value)]) + self.value
        return record.sealed(body.ljust(REQUEST_SIZE - 1, b"\0"))


ACKNOWLEDGEMENT = Request(Command.ACKNOWLEDGEMENT, b"\1").encode()


def is_record(frame: bytes) -> bool:
    return frame.startswith(HEADER)


def parse_request(frame: bytes) -> Request:
    register, size = frame[len(REQUEST_HEADER) : VALUE_START]
    return Request(register, frame[VALUE_START:-1][:size])


def _fault(frame: bytes) -> str | None:
    if is_record(frame):
        return record.record_fault(frame)
    if HEADER in frame:  # some modules echo the first bytes of a request
        return "it was cut short"
    return record.sum_fault(frame)


FRAMES = FrameFormat(
    header=re.compile(re.escape(HEADER) + b"|" + re.escape(REQUEST_HEADER)),
    header_size=len(HEADER),
    size=lambda header: record.SIZE if header == HEADER else REQUEST_SIZE,
    fault=_fault,
)
