"""The binary frame: 7E, version, address, two codes, length, data, CRC-16/XMODEM, 0D."""

import re
import struct
from binascii import crc_hqx

from gateway.protocols.base.framing import FrameFormat, checksum_fault
from gateway.protocols.seplos.commands import REQUEST, Command, Frame

VERSION = 0x10
_HEAD = struct.Struct(">4BH")
_OVERHEAD = 10
_BATTERY_TYPES = range(0x46, 0x4B)


def encode(frame: Frame) -> bytes:
    body = _HEAD.pack(*frame[:4], len(frame.data)) + frame.data
    return b"\x7e" + body + crc_hqx(body, 0).to_bytes(2) + b"\r"


def parse(raw: bytes) -> Frame:
    """In a reply, the first code is the command and the second is the return code."""
    frame = Frame(raw[1], raw[2], raw[3], raw[4], raw[7:-3])
    # The V1.6 document gives two other headers for the reply to 51H.
    labelled_by_type = frame.first_code == Command.IDENTITY and frame.second_code in _BATTERY_TYPES
    if labelled_by_type or (frame.first_code, frame.second_code) == (REQUEST, 0):
        return frame._replace(first_code=Command.IDENTITY, second_code=0)
    return frame


def _fault(raw: bytes) -> str | None:
    if raw[-1] != 0x0D:
        return "its end mark is not where its length says"
    return checksum_fault(int.from_bytes(raw[-3:-1]), crc_hqx(raw[1:-3], 0))


FRAMES = FrameFormat(
    header=re.compile(rb"\x7e[^\x7e]...[\x00\x01].", re.DOTALL),
    header_size=7,
    size=lambda header: int.from_bytes(header[5:]) + _OVERHEAD,
    fault=_fault,
)
