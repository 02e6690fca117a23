"""JK's frame: 4E 57, length, terminal, command, source, type, payload, record, 68, checksum."""

import re
import struct
from enum import IntEnum
from typing import NamedTuple

from gateway.protocols.base.framing import FrameFormat, checksum_fault

HEAD = struct.Struct(">2sH4xBBB")
TAIL_SIZE = 9
_END = 0x68


class Command(IntEnum):
    WAKE = 1
    WRITE = 2
    READ = 3
    UNLOCK = 5
    READ_ALL = 6


class Source(IntEnum):
    BMS = 0
    GPS = 2
    PC = 3


class Type(IntEnum):
    REQUEST = 0
    REPLY = 1
    REPORT = 2


class Frame(NamedTuple):
    command: int
    source: int
    type: int
    payload: bytes

    @property
    def is_from_bms(self) -> bool:
        return self.source == Source.BMS and self.type != Type.REQUEST

    def encode(self) -> bytes:
        length = HEAD.size + len(self.payload) + TAIL_SIZE - 2
        head = HEAD.pack(b"NW", length, self.command, self.source, self.type)
        return sealed(head + self.payload + bytes([0, 0, 0, 0, _END]))


def sealed(body: bytes) -> bytes:
    return body + (sum(body) & 0xFFFF).to_bytes(4)


def parse(frame: bytes) -> Frame:
    return Frame(frame[8], frame[9], frame[10], frame[HEAD.size : -TAIL_SIZE])


def _fault(frame: bytes) -> str | None:
    if frame[-5] != _END:
        return "its end mark is not where its length says"
    return checksum_fault(int.from_bytes(frame[-2:]), sum(frame[:-4]) & 0xFFFF)


FRAMES = FrameFormat(
    header=re.compile(rb"NW(?:\x00[\x12-\xff]|[\x01\x02].)", re.DOTALL),
    header_size=4,
    size=lambda header: int.from_bytes(header[2:]) + 2,
    fault=_fault,
)

READ_ALL = Frame(Command.READ_ALL, Source.PC, Type.REQUEST, b"\0").encode()
WAKE = Frame(Command.WAKE, Source.PC, Type.REQUEST, b"\0").encode()
UNLOCK = Frame(Command.UNLOCK, Source.GPS, Type.REQUEST, b"\0\0").encode()


def write_form_a(register: bytes) -> bytes:
    return Frame(Command.WRITE, Source.GPS, Type.REQUEST, register).encode()


def write_form_b(register: bytes) -> bytes:
    return Frame(Command.WRITE, Source.PC, Type.REPORT, register).encode()
