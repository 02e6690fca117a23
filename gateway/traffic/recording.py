"""Saves timed raw traffic, one piece a line, for `decode` to read."""

import asyncio
import logging
import queue
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from logging.handlers import QueueListener, RotatingFileHandler
from pathlib import Path
from typing import Self

from gateway.config.layout import DeviceSpec
from gateway.errors import UsageError
from gateway.links.link import Tap
from gateway.log import FaultLog
from gateway.model.reading import timestamp

MAX_BYTES = 5_000_000
"""Of each of two files: the one that was named, and the one before it, which ends in .1."""
MAX_LINES_WAITING = 10_000
HOLD_TIMEOUT = 1.0


class Recorder:
    """Writes the recording on its own thread, so that a slow disk delays no poll."""

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        try:
            self._file = _File(path, maxBytes=max_bytes, backupCount=1, encoding="utf-8")
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None
        self._lines: queue.Queue[logging.LogRecord] = queue.Queue()
        self._writer = QueueListener(self._lines, self._file)
        self._taps: list[_LinkTap] = []

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        for tap in self._taps:
            tap.release()
        self._writer.stop()
        self._file.close()

    def tap(self, devices: Sequence[DeviceSpec]) -> Tap:
        self._taps.append(tap := _LinkTap(devices, self._write))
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


class _LinkTap:
    """Records one link's traffic with its passwords masked.

    A password can be found only in a whole frame, so received pieces wait for the next request.
    """

    def __init__(self, devices: Sequence[DeviceSpec], write: Callable[[str], None]) -> None:
        protocols = dict.fromkeys(device.family.name for device in devices)
        self._label = f"{','.join(protocols)} {','.join(device.id for device in devices)}"
        self._conceal = devices[0].family.conceal
        self._write = write
        self._held: list[tuple[float, bytes]] = []

    def __call__(self, direction: str, data: bytes) -> None:
        if direction == "tx" or not self._conceal:
            self.release()
            self._line(time.time(), direction, data)
            return
        if not self._held:
            asyncio.get_running_loop().call_later(HOLD_TIMEOUT, self._release_if_still, self._held)
        self._held.append((time.time(), data))

    def release(self) -> None:
        if self._held and self._conceal:
            held, self._held = self._held, []
            rest = self._conceal(b"".join(data for _, data in held))
            for at, data in held:
                self._line(at, "rx", rest[: len(data)])
                rest = rest[len(data) :]

    def _release_if_still(self, held: list[tuple[float, bytes]]) -> None:
        if held is self._held:
            self.release()

    def _line(self, at: float, direction: str, data: bytes) -> None:
        self._write(f"{timestamp(at)} {self._label} {direction} {data.hex().upper()}")
