"""The adapter's side of slcan, the text protocol of USB CAN sticks."""

import re
from collections.abc import Iterable

from gateway.links.can_frame import split_frame

_EXTENDED_FRAME = re.compile(rb"T([0-9A-F]{8})[0-8]((?:[0-9A-F]{2})*)", re.IGNORECASE)
MAX_LINE_LENGTH = 32


class SlcanAdapter:
    def __init__(self) -> None:
        self._rest = b""

    def frames_in(self, data: bytes) -> list[bytes]:
        """Commands to the adapter itself, such as its bit rate, are passed over."""
        *lines, rest = (self._rest + data).split(b"\r")
        self._rest = rest[-MAX_LINE_LENGTH:]
        found = filter(None, map(_EXTENDED_FRAME.fullmatch, lines))
        return [bytes.fromhex((line[1] + line[2]).decode()) for line in found]

    @staticmethod
    def lines_for(frames: Iterable[bytes], id_bits: int = 29) -> bytes:
        start = "T{:08X}" if id_bits == 29 else "t{:03X}"
        return "".join(
            f"{start.format(can_id)}{len(data)}{data.hex().upper()}\r"
            for can_id, data in map(split_frame, frames)
        ).encode()
