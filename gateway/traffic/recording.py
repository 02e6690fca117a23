"""Saves timed raw traffic, one piece a line, for `decode` to read."""

import asyncio
import logging
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from logging.handlers import QueueListener, RotatingFileHandler
from pathlib import Path
from typing import NamedTuple, Self

from gateway.config.layout import DeviceSpec
from gateway.errors import UsageError
from gateway.links.link import Tap
from gateway.log import FaultLog
from gateway.model.reading import timestamp

MAX_BYTES = 5_000_000
"""Of each of two files: the one that was named, and the one before it, which ends in .1."""
MAX_LINES_WAITING = 10_000
HOLD_TIMEOUT = 1.0
MAX_FRAME_SIZE = 1024
_RELEASE_EVERY = 0.25


class Recorder:
    """Writes the recording on its own thread, so that a slow disk delays no poll."""

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        try:
            self._file = _File(path, maxBytes=max_bytes, backupCount=1, encoding="utf-8")
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None
        self._lines: queue.Queue[logging.LogRecord] = queue.Queue()
        self._writer = QueueListener(self._lines, self._file)
        self._taps: list[LinkTap] = []

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        for tap in self._taps:
            tap.release()
        self._writer.stop()
        self._file.close()

    def tap(self, devices: Sequence[DeviceSpec]) -> Tap:
        self._taps.append(tap := LinkTap(devices, self._write))
        return tap

    def _write(self, line: str) -> None:
        if self._lines.qsize() < MAX_LINES_WAITING:
            self._lines.put(logging.makeLogRecord({"msg": line}))


class _File(RotatingFileHandler):
    _faults = FaultLog()

    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802 - logging's name
        self._faults.report(f"{self.baseFilename} cannot be written; is the disk full?")

    def close(self) -> None:
        with suppress(OSError):
            super().close()


class _Piece(NamedTuple):
    direction: str
    data: bytes
    time: float
    held_since: float


class LinkTap:
    """Records one link's traffic with its passwords masked.

    A password can be told from other values only in a whole frame. So each piece is held until the
    rest of its frame has had time to come, and is then concealed together with the pieces around
    it. Of a frame that never ends, the family's `conceal` takes out all text.
    """

    def __init__(self, devices: Sequence[DeviceSpec], write: Callable[[str], None]) -> None:
        protocols = dict.fromkeys(device.family.name for device in devices)
        self._label = f"{','.join(protocols)} {','.join(device.id for device in devices)}"
        self._conceals = dict.fromkeys(d.family.conceal for d in devices if d.family.conceal)
        self._write = write
        self._held: deque[_Piece] = deque()
        self._received_before = b""
        self._timer: asyncio.TimerHandle | None = None

    def __call__(self, direction: str, data: bytes) -> None:
        if not self._conceals:
            self._line(time.time(), direction, data)
            return
        self._held.append(_Piece(direction, data, time.time(), time.monotonic()))
        self._release_soon()

    def release(self, held_for: float = 0) -> None:
        """Write the pieces that have been held for this long."""
        received = self._received_before
        end = len(received)
        received += b"".join(piece.data for piece in self._held if piece.direction == "rx")
        concealed = received
        for conceal in self._conceals:
            concealed = conceal(concealed)
        while self._held and time.monotonic() - self._held[0].held_since >= held_for:
            direction, data, at, _ = self._held.popleft()
            if direction == "rx":
                start, end = end, end + len(data)
                data = concealed[start:end]
            self._line(at, direction, data)
        self._received_before = received[:end][-MAX_FRAME_SIZE:]

    def _release_soon(self) -> None:
        if self._held and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(_RELEASE_EVERY, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self.release(HOLD_TIMEOUT)
        self._release_soon()

    def _line(self, at: float, direction: str, data: bytes) -> None:
        self._write(f"{timestamp(at)} {self._label} {direction} {data.hex().upper()}")
