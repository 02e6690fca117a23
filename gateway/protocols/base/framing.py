"""Finds frames in a byte stream, whatever lies between them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True)
class FrameFormat:
    """How a protocol's frames begin, how long they are, and how they are checked."""

    header: re.Pattern[bytes]
    """Matches `header_size` bytes, and only with a sane length: that bounds the buffer."""
    header_size: int
    size: Callable[[bytes], int]
    """The size of the whole frame, from its header."""
    fault: Callable[[bytes], str | None]
    """What is wrong with a frame of the right size, if anything."""


class Found(NamedTuple):
    frame: bytes
    fault: str | None = None


class Framer:
    """Finds the frames in a stream. The result does not depend on how the stream is cut up."""

    def __init__(self, frames: FrameFormat) -> None:
        self._format = frames
        self._buffer = b""

    @property
    def buffered(self) -> int:
        return len(self._buffer)

    @property
    def is_mid_frame(self) -> bool:
        return bool(self._format.header.match(self._buffer))

    def feed(self, data: bytes) -> list[Found]:
        buffer, position = self._buffer + data, 0
        found: list[Found] = []
        while header := self._format.header.search(buffer, position):
            start = header.start()
            end = start + self._format.size(header[0])
            if end > len(buffer):
                self._buffer = buffer[start:]
                return found
            fault = self._format.fault(frame := buffer[start:end])
            found.append(Found(frame, fault))
            position = start + 1 if fault else end  # a good frame may begin inside a bad one
        self._buffer = buffer[max(position, len(buffer) - self._format.header_size + 1) :]
        return found

    def look_ahead(self) -> Iterator[bytes]:
        """Valid frames that lie behind an unfinished header, which may be noise."""
        buffer, position = self._buffer, 1
        while header := self._format.header.search(buffer, position):
            size = self._format.size(header[0])
            frame = buffer[header.start() :][:size]
            if len(frame) == size and not self._format.fault(frame):
                yield frame
            position = header.start() + 1

    def finish(self) -> list[Found]:
        """The frames that are left at the end of the stream."""
        found = []
        while header := self._format.header.match(self._buffer):
            rest, self._buffer = self._buffer, b""
            fault = f"it ends after {len(rest)} of {self._format.size(header[0])} bytes"
            found += [Found(rest, fault), *self.feed(rest[1:])]
        self._buffer = b""
        return found


def checksum_fault(stated: int, computed: int) -> str | None:
    if stated == computed:
        return None
    return f"its checksum is {stated:04X}, but its bytes give {computed:04X}"
