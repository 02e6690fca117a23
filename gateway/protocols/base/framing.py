"""Finds frames in a byte stream, whatever lies between them."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

HEAD_SIZE = 8


@dataclass(frozen=True, kw_only=True)
class FrameFormat:
    """How a protocol's frames begin, how long they are, and how they are checked."""

    header: re.Pattern[bytes]
    """Matches `header_size` bytes, and only with a sane length: that bounds the buffer."""
    header_size: int
    size: Callable[[bytes], int]
    """The size of the whole frame, from its header. 0 for a header that noise often imitates:
    unless a valid frame follows it, it is then skipped, and not reported as a damaged frame."""
    fault: Callable[[bytes], str | None]
    """What is wrong with a frame of the right size, if anything."""
    start_mark: bytes = b""
    """A first byte that never occurs inside a frame, so it ends one that has lost bytes."""
    possible_sizes: Callable[[bytes], Iterable[int]] | None = None
    """For a protocol in which only the checksum tells where a frame ends: the sizes to try,
    smallest first, from the first `HEAD_SIZE` bytes or as many as have come."""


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
        header = self._format.header.match(self._buffer)
        return bool(header and self._format.size(header[0]))

    def feed(self, data: bytes) -> list[Found]:
        buffer, position = self._buffer + data, 0
        found: list[Found] = []
        while header := self._format.header.search(buffer, position):
            if not (candidate := self._frame_at(header)):
                self._buffer = buffer[header.start() :]
                return found
            if candidate.frame:
                found.append(candidate)
            # A good frame may begin inside a bad one.
            position = header.start() + (1 if candidate.fault else len(candidate.frame))
        self._buffer = buffer[max(position, len(buffer) - self._format.header_size + 1) :]
        return found

    def look_ahead(self) -> Iterator[bytes]:
        """Valid frames that lie behind an unfinished header, which may be noise."""
        position = 1
        while header := self._format.header.search(self._buffer, position):
            if (candidate := self._frame_at(header)) and not candidate.fault:
                yield candidate.frame
            position = header.start() + 1

    def finish(self) -> list[Found]:
        """The frames that are left at the end of the stream."""
        found = []
        while header := self._format.header.match(self._buffer):
            rest, self._buffer, size = self._buffer, b"", self._format.size(header[0])
            if size > len(rest):
                found.append(Found(rest, f"it ends after {len(rest)} of {size} bytes"))
            elif size:
                found.append(self._damaged(rest[:size]))
            found += self.feed(rest[1:])
        self._buffer = b""
        return found

    def _frame_at(self, header: re.Match[bytes]) -> Found | None:
        """What begins at this header, or `None` if more bytes must come to tell."""
        frames, buffer, start = self._format, header.string, header.start()
        size = frames.size(header[0])
        if not frames.possible_sizes:
            frame = buffer[start : start + size]
            if frames.start_mark and (cut := frame.find(frames.start_mark, 1)) > 0:
                return Found(frame[:cut], f"it ends after {cut} of {size} bytes")
            return Found(frame, frames.fault(frame)) if len(frame) == size else None
        for possible in frames.possible_sizes(buffer[start : start + HEAD_SIZE]):
            if len(frame := buffer[start : start + possible]) < possible:
                return None
            if not frames.fault(frame):
                return Found(frame)
        frame = buffer[start : start + size]
        return self._damaged(frame) if len(frame) == size else None

    def _damaged(self, frame: bytes) -> Found:
        return Found(frame, (frame and self._format.fault(frame)) or "it is no whole frame")


def checksum_fault(stated: int, computed: int) -> str | None:
    if stated == computed:
        return None
    return f"its checksum is {stated:04X}, but its bytes give {computed:04X}"
