"""Finds the CAN frame in a line of a log."""

import re

from gateway.links.can_frame import join_frame
from gateway.protocols.base.family import Family
from gateway.traffic.hex_lines import HexLines

_MAX_DATA = 8
# Each has the id, and then the data. These are candump's, python-can's and slcan's.
_TOOL_FORMS = (
    re.compile(r"\b([0-9a-f]{1,8})#((?:[0-9a-f]{2}\.?)*)", re.IGNORECASE),
    re.compile(r"\b([0-9a-f]{3,8})\s+\[\d+\]((?:\s+[0-9a-f]{2}\b)*)", re.IGNORECASE),
    re.compile(r"\bID: +([0-9a-f]{3,8}) .* DLC?: +\d+((?: +[0-9a-f]{2}\b)*)"),
    re.compile(r"\bT([0-9A-F]{8})[0-8]((?:[0-9A-F]{2}){0,8})"),
    re.compile(r"\bt([0-7][0-9A-F]{2})[0-8]((?:[0-9A-F]{2}){0,8})"),
)
# Firmware logs an 11-bit id with 0x, perhaps a length and a label, and then the bytes. Single
# digits count only where they are marked as hex, since they may be decimal or the length.
_ID_AND_LENGTH = r"\b0x0*([1-7][0-9a-f]{2})\b(?:\W+(?:(?:DLC|len|length)\W+)?\d\b)?"
_FIRMWARE_FORMS = tuple(
    re.compile(rf"{_ID_AND_LENGTH}{label}\W+((?:{byte}\b[ ,.:]*+){{1,8}}+)(?!\d)", re.IGNORECASE)
    for label, byte in (
        (r"\W+hex", "[0-9a-f]{1,2}"),
        (r"(?:\W+data)?", "(?:0x[0-9a-f]{1,2}|[0-9a-f]{2})"),
    )
)
_BYTE = re.compile(r"(?:0x)?[0-9a-f]+", re.IGNORECASE)


def can_frame_in(family: Family, line: str) -> bytes:
    """The frame with its id. Data alone gets the id that its family would send it on."""
    for form in _TOOL_FORMS:
        if found := form.search(line):
            return join_frame(int(found[1], 16), bytes.fromhex(found[2].replace(".", "")))
    for form in _FIRMWARE_FORMS:
        if found := form.search(line):
            data = bytes(int(byte, 16) for byte in _BYTE.findall(found[2]))
            return join_frame(int(found[1], 16), data)
    data = HexLines().bytes_in(line)
    return join_frame(family.can_id_of(data), data) if 0 < len(data) <= _MAX_DATA else data
