"""The ASCII frame of Seplos V2, PACE and Pylontech.

It is `~`, then version, address, two codes, length, data and a sum in hex digits, then CR.
"""

import re
from typing import NamedTuple

from gateway.protocols.base.framing import FrameFormat, checksum_fault

COMMON_RETURN_CODES = {
    0x01: "wrong protocol version",
    0x02: "wrong checksum",
    0x03: "wrong length",
    0x04: "command not supported",
    0x05: "wrong format",
    0x06: "invalid data",
}

_HEADER_SIZE, _TAIL_SIZE = 13, 5
_ERRORS_AMONG_COMMANDS = {0x90, 0x91}
_MAX_READ_DATA = 8
_PACE_VERSION = 0x25
# Requests with these codes carry little data, so a longer frame with one of them is a reply.
_CODES_IN_LONG_REPLIES = {0x42, 0x44, *_ERRORS_AMONG_COMMANDS}
_WELL_FORMED = re.compile(rb"~(?:[0-9A-F]{2})+\r", re.IGNORECASE)


class Envelope(NamedTuple):
    """A frame's fields. The second code is a request's command, or a reply's return code."""

    version: int
    address: int
    first_code: int
    second_code: int
    data: bytes


def encode(frame: Envelope) -> bytes:
    body = (bytes(frame[:4]) + _length(2 * len(frame.data)).to_bytes(2) + frame.data).hex().upper()
    return f"~{body}{_checksum(body.encode()):04X}\r".encode()


def parse(raw: bytes) -> Envelope:
    body = bytes.fromhex(raw[1:-_TAIL_SIZE].decode())
    return Envelope(body[0], body[1], body[2], body[3], body[6:])


def parse_if_intact(raw: bytes) -> Envelope | None:
    """For bytes that may be a frame of any protocol."""
    return parse(raw) if FRAMES.header.match(raw) and not _fault(raw) else None


def is_reply(frame: Envelope) -> bool:
    """A reply has its return code where a request has its command, but for a few dialects."""
    if frame.second_code in _CODES_IN_LONG_REPLIES and len(frame.data) > _MAX_READ_DATA:
        return True
    if frame.version == _PACE_VERSION:  # its commands go on up to FFH
        return frame.second_code < 0x40
    return not 0x40 <= frame.second_code < 0xE0


def may_answer(request: Envelope, frame: Envelope) -> bool:
    """Whether a frame that looks like a request can be the reply to this one all the same.

    Pylontech has two return codes among the commands, and some makes repeat the command.
    """
    is_error = frame.second_code in _ERRORS_AMONG_COMMANDS and not frame.data
    repeats = frame.second_code == request.second_code and len(frame.data) > _MAX_READ_DATA
    return frame.address == request.address and (is_error or repeats)


def _length(characters: int) -> int:
    nibbles = characters + (characters >> 4) + (characters >> 8)
    return (-nibbles & 0xF) << 12 | characters


def _checksum(body: bytes) -> int:
    return -sum(body) & 0xFFFF


def _fault(raw: bytes) -> str | None:
    if not _WELL_FORMED.fullmatch(raw):
        return "it is not hex digits up to an end mark where its length says"
    if (length := int(raw[9:_HEADER_SIZE], 16)) != _length(length & 0xFFF):
        return "the check digit of its length is wrong"
    return checksum_fault(int(raw[-_TAIL_SIZE:-1], 16), _checksum(raw[1:-_TAIL_SIZE]))


FRAMES = FrameFormat(
    header=re.compile(rb"~[0-9A-F]{12}", re.IGNORECASE),
    header_size=_HEADER_SIZE,
    size=lambda header: _HEADER_SIZE + int(header[-3:], 16) + _TAIL_SIZE,
    fault=_fault,
    start_mark=b"~",
)
