"""Masks the two passwords, which every device info carries in clear text.

In an intact record their places are known. In any other bytes they could be anywhere, since the
piece with the header may be the one that was lost. So there, all text is taken out.
"""

import re
from collections.abc import Callable

from gateway.protocols.base.framing import FrameFormat
from gateway.protocols.base.message import found_in
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.device_info import TEXT_SIZE
from gateway.protocols.jk.records.record import (
    AT_TEXT,
    HEADER,
    REQUEST_HEADER,
    RecordType,
    sealed,
    type_of,
)

MASK = b"*" * TEXT_SIZE

_MARKS = b"|".join(map(re.escape, (HEADER, REQUEST_HEADER, AT_TEXT)))
_MARK_OR_TEXT = re.compile(b"(" + _MARKS + rb")|[ -~]|[\xc2-\xf4][\x80-\xbf]{1,3}")
_TEXTS_WITH_LEFTOVERS = (device_info.NAME, device_info.SERIAL_NUMBER, device_info.OWNER_TEXT)


def conceal_traffic(traffic: bytes, frames: FrameFormat, masked: Callable[[bytes], bytes]) -> bytes:
    """The same number of bytes, with each intact frame `masked` and the rest blanked."""
    concealed, position = [], 0
    for frame, fault in found_in(frames, [traffic]):
        if not fault:
            start = traffic.index(frame, position)
            concealed += [blanked(traffic[position:start]), masked(frame)]
            position = start + len(frame)
    return b"".join([*concealed, blanked(traffic[position:])])


def masked_record(record: bytes) -> bytes:
    """An intact record without its passwords, still intact."""
    if type_of(record) != RecordType.DEVICE_INFO:
        return record
    body = bytearray(record[:-1])
    for offset in _TEXTS_WITH_LEFTOVERS:  # some boards keep a further code behind the serial number
        place = slice(offset, offset + TEXT_SIZE)
        body[place] = body[place].partition(b"\0")[0].ljust(TEXT_SIZE, b"\0")
    for offset in device_info.PASSWORDS:
        body[offset : offset + TEXT_SIZE] = MASK
    return sealed(bytes(body))


def blanked(unknown: bytes) -> bytes:
    """The bytes with all text zeroed, but for the marks that show where a frame began."""
    return _MARK_OR_TEXT.sub(lambda found: found[1] or bytes(len(found[0])), unknown)
