"""The binary frame: 7E, version, address, two codes, length, data, CRC-16/XMODEM, 0D."""

import re
import struct
from binascii import crc_hqx

from gateway.protocols.base.framing import FrameFormat, checksum_fault
from gateway.protocols.seplos.commands import REQUEST, Command, Frame

VERSION = 0x10
V16_IDENTITY_SIZE = 39
_HEAD = struct.Struct(">4BH")
_OVERHEAD = 10
_BATTERY_TYPES = range(0x46, 0x4B)


def encode(frame: Frame) -> bytes:
    body = _HEAD.pack(*frame[:4], len(frame.data)) + frame.data
    return b"\x7e" + body + crc_hqx(body, 0).to_bytes(2) + b"\r"


def parse(raw: bytes) -> Frame:
    """In a reply, the first code is the command and the second is the return code.

    The V1.6 reply to 51H has the battery type in place of one of the two. It is given the usual
    header here, and the type is moved to the end of its data.
    """
    frame = Frame(raw[1], raw[2], raw[3], raw[4], raw[7:-3])
    is_v16_size = len(frame.data) == V16_IDENTITY_SIZE
    if frame.first_code == Command.IDENTITY and frame.second_code in _BATTERY_TYPES:
        battery_type = frame.second_code
    # 47H and 49H are commands too, so only the size tells their replies from an identity.
    elif (
        frame.first_code in (_BATTERY_TYPES if is_v16_size else [REQUEST]) and not frame.second_code
    ):
        battery_type = frame.first_code
    else:
        return frame
    data = frame.data + bytes([battery_type]) if is_v16_size else frame.data
    return frame._replace(first_code=Command.IDENTITY, second_code=0, data=data)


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
