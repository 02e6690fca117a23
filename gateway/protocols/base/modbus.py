"""Modbus RTU frames: address, function, data and a CRC.

A frame has no start mark, and a request and its reply begin alike. Pauses do not help, since USB
adapters and converters deliver several frames in one piece. So at each position every size that the
function allows is tried, and the CRC decides.

Modbus libraries frame one direction of one exchange. None follows both directions of a bus, waits
for a reply from address 0, or allows a JK's record before a reply, so only the CRC is a library's.
"""

import re
import struct
from collections.abc import Collection, Iterator
from enum import IntEnum
from typing import NamedTuple

from fastcrc import crc16

from gateway.protocols.base.framing import FrameFormat, checksum_fault

EXCEPTION = 0x80
"""Set in the function of a refusal, whose data is one byte: the reason."""
HEADER = rb".[\x01-\x06\x0f\x10\x81-\x86\x8f\x90]."

_CRC_SIZE = 2
_EXCEPTION_SIZE = 5
_SHORT_SIZE = 8
"""A read request, a write of one value, or the reply to a write."""
_READ_REPLY_OVERHEAD, _WRITE_OVERHEAD = 5, 9
MAX_DATA_BYTES = 250
# More than Modbus allows: a program in use asks a Seplos V3 for 16 times the coils that it has.
_MAX_COILS_ASKED = 0x1000
_RANGE = struct.Struct(">HH")


class ModbusFunction(IntEnum):
    READ_COILS = 0x01
    READ_INPUTS = 0x02
    READ_HOLDING_REGISTERS = 0x03
    READ_INPUT_REGISTERS = 0x04
    WRITE_COIL = 0x05
    WRITE_REGISTER = 0x06
    WRITE_COILS = 0x0F
    WRITE_REGISTERS = 0x10


_READS = range(ModbusFunction.READ_COILS, ModbusFunction.READ_INPUT_REGISTERS + 1)
_OF_BITS = {ModbusFunction.READ_COILS, ModbusFunction.READ_INPUTS, ModbusFunction.WRITE_COILS}
_WRITES_OF_ONE = {ModbusFunction.WRITE_COIL, ModbusFunction.WRITE_REGISTER}
_WRITES_OF_MANY = {ModbusFunction.WRITE_COILS, ModbusFunction.WRITE_REGISTERS}


class ModbusFrame(NamedTuple):
    address: int
    function: int
    data: bytes

    def encode(self) -> bytes:
        body = bytes([self.address, self.function]) + self.data
        return body + crc16.modbus(body).to_bytes(_CRC_SIZE, "little")

    @property
    def is_request(self) -> bool:
        """A write of one value and its reply are the same bytes, and count as a request."""
        is_short = len(self.data) == _RANGE.size
        if self.function in _WRITES_OF_MANY:
            return not is_short
        return is_short and (self.function in _READS or self.function in _WRITES_OF_ONE)

    @property
    def start_and_count(self) -> tuple[int, int]:
        """Of a request, or of the reply to a write."""
        start, count = _RANGE.unpack_from(self.data)
        return start, count

    @property
    def values(self) -> bytes:
        """Of a write request, or of the reply to a read."""
        return self.data[_RANGE.size + 1 :] if self.function in _WRITES_OF_MANY else self.data[1:]


def parse(raw: bytes) -> ModbusFrame:
    return ModbusFrame(raw[0], raw[1], raw[2:-_CRC_SIZE])


def read_request(address: int, function: int, start: int, count: int) -> bytes:
    return ModbusFrame(address, function, _RANGE.pack(start, count)).encode()


def read_reply(address: int, function: int, values: bytes) -> bytes:
    return ModbusFrame(address, function, bytes([len(values)]) + values).encode()


def write_request(address: int, start: int, registers: bytes) -> bytes:
    data = _RANGE.pack(start, len(registers) // 2) + bytes([len(registers)]) + registers
    return ModbusFrame(address, ModbusFunction.WRITE_REGISTERS, data).encode()


def write_reply(address: int, start: int, count: int) -> bytes:
    return ModbusFrame(address, ModbusFunction.WRITE_REGISTERS, _RANGE.pack(start, count)).encode()


def exception(address: int, function: int, code: int) -> bytes:
    return ModbusFrame(address, function | EXCEPTION, bytes([code])).encode()


def crc_fault(raw: bytes) -> str | None:
    stated = int.from_bytes(raw[-_CRC_SIZE:], "little")
    return checksum_fault(stated, crc16.modbus(raw[:-_CRC_SIZE]))


def possible_sizes(head: bytes) -> Iterator[int]:
    """The sizes of the frames that can begin with these bytes, smallest first.

    Counts that Modbus forbids are left out. Each size that is tried in vain is a chance of one in
    65,536 that a piece of data passes for a frame.
    """
    function = head[1]
    if function & EXCEPTION:
        yield _EXCEPTION_SIZE
    elif function in _WRITES_OF_ONE:
        yield _SHORT_SIZE
    elif function in _READS:
        is_whole = function in _OF_BITS or head[2] % 2 == 0
        sizes = (
            [_READ_REPLY_OVERHEAD + head[2]] if 0 < head[2] <= MAX_DATA_BYTES and is_whole else []
        )
        yield from sorted([*sizes, _SHORT_SIZE] if _may_count(head) else sizes)
    elif _may_count(head):
        yield _SHORT_SIZE
        if head[6] == _data_bytes(head):
            yield _WRITE_OVERHEAD + head[6]


def _may_count(head: bytes) -> bool:
    """Whether the bytes, as far as they have come, can hold the count of a request."""
    if len(head) < 2 + _RANGE.size:
        return True
    most = _MAX_COILS_ASKED // 8 if head[1] == ModbusFunction.READ_COILS else MAX_DATA_BYTES
    return 0 < _data_bytes(head) <= most


def _data_bytes(head: bytes) -> int:
    count = int.from_bytes(head[4:6])
    return (count + 7) // 8 if head[1] in _OF_BITS else 2 * count


def frames(usual_replies: Collection[tuple[int, int]] = ()) -> FrameFormat:
    """The format of a Modbus bus.

    `usual_replies` are a family's read replies, by function and number of data bytes. Only what
    begins like one of those is reported as a damaged frame. Anything else may as well be noise.
    """

    def size(header: bytes) -> int:
        return _READ_REPLY_OVERHEAD + header[2] if (header[1], header[2]) in usual_replies else 0

    return FrameFormat(
        header=re.compile(HEADER, re.DOTALL),
        header_size=3,
        size=size,
        fault=crc_fault,
        possible_sizes=possible_sizes,
    )
