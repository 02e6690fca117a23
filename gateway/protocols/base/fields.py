"""Reading the fields of a frame."""

import struct
from typing import Any

from gateway.errors import FrameError


class Fields:
    """A cursor that raises `FrameError` when the counts inside a frame do not fit its length."""

    def __init__(self, data: bytes, order: str = ">") -> None:
        self._data = data
        self._order = order
        self._position = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._position

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise FrameError("it is shorter than the counts in it need")
        self._position += count
        return self._data[self._position - count : self._position]

    def byte(self) -> int:
        return self.take(1)[0]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        layout = self._order + layout
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def bitmap(self, count: int) -> list[int]:
        """The numbers, from 1, of the set bits among `count`; the lowest bit comes first."""
        bits = int.from_bytes(self.take((count + 7) // 8), "little")
        return [bit + 1 for bit in range(count) if bits >> bit & 1] if bits else []

    def end(self) -> None:
        if self.left:
            raise FrameError(f"it is {self.left} bytes longer than the counts in it need")


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise FrameError(otherwise)


def text(raw: bytes) -> str | None:
    """A device's text without its padding, or `None` if it is blank or was never written."""
    decoded = raw.strip(b"\xff").decode(errors="replace")
    return " ".join("".join(c if c.isprintable() else " " for c in decoded).split()) or None
