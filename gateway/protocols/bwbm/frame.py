"""BWBM's frame: 7F, address, 02, length, function, data, and a byte that makes the sum zero."""

import re
from enum import IntEnum
from typing import NamedTuple

from gateway.protocols.base.framing import FrameFormat, checksum_fault

_OVERHEAD = 6


class Function(IntEnum):
    """No others are ever sent: some of them erase the history or start a firmware update."""

    REJECTED = 0x00
    SUMMARY = 0x11
    FULL_STATUS = 0x12
    STATUS = 0x14
    CURRENT = 0x15
    CELLS = 0x16
    TEMPERATURES = 0x17
    CAPACITY = 0x18
    SWITCHES = 0x1C
    PRODUCT = 0x20
    SERIAL_NUMBER = 0x21
    READ_CLOCK = 0x22
    HISTORY = 0x23
    SET_CLOCK = 0x30
    SET_CAPACITY = 0x32
    SET_SWITCHES = 0x41


class Frame(NamedTuple):
    address: int
    function: int
    data: bytes = b""

    def encode(self) -> bytes:
        body = bytes([0x7F, self.address, 2, len(self.data) + _OVERHEAD, self.function]) + self.data
        return body + bytes([-sum(body) & 0xFF])


def parse(raw: bytes) -> Frame:
    return Frame(raw[1], raw[4], raw[5:-1])


FRAMES = FrameFormat(
    header=re.compile(rb"\x7f.\x02[\x06-\xff]", re.DOTALL),
    header_size=4,
    size=lambda header: header[3],
    fault=lambda raw: checksum_fault(raw[-1], -sum(raw[:-1]) & 0xFF),
)
