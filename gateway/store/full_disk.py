"""Files beside the state file that keep delivered rows from being sent again on a full disk.

SQLite needs room for a journal even to delete a row. A reserve file holds that room while rows
wait. If that fails too, an empty file, which takes no room, names the last delivered row.
"""

import glob
import os
import re
import sqlite3
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from gateway.store import outbox
from gateway.store.outbox import Queue, QueuedMessage

MAX_RESERVE_BYTES = 256 * 1024
_MAX_SHARE_OF_BUFFER = 0.05


class DeliveryMark(NamedTuple):
    """The last delivered row of a queue. The checksum tells it from a row of another file."""

    row: int
    checksum: int

    @classmethod
    def of(cls, row: int, message: QueuedMessage | None) -> Self:
        return cls(row, zlib.crc32(message.payload) if message else 0)


def reserve_space(path: Path, buffer_bytes: float) -> None:
    size = min(MAX_RESERVE_BYTES, int(buffer_bytes * _MAX_SHARE_OF_BUFFER))
    with suppress(OSError), _reserve(path).open("xb") as reserve:
        reserve.write(os.urandom(size))  # a file system may compress zeros to nothing


def release_space(path: Path) -> None:
    with suppress(OSError):
        _reserve(path).unlink()


def write_mark(path: Path, queue: Queue, mark: DeliveryMark | None) -> None:
    """Replace the queue's mark, or remove it."""
    with suppress(OSError):
        files = set(_mark_files(path, queue))
        if mark:
            (new := Path(f"{path}.delivered-{queue}-{mark.row}-{mark.checksum}")).touch()
            files.discard(new)
        for file in files:
            file.unlink()


def read_marks(database: sqlite3.Connection, path: Path) -> dict[Queue, DeliveryMark]:
    """The marks that name a row of this very file."""
    marks: dict[Queue, DeliveryMark] = {}
    for queue in Queue:
        for mark in sorted(_mark_files(path, queue).values()):
            rows = outbox.oldest(database, queue, after=mark.row - 1, most=1)
            if mark.row in rows and DeliveryMark.of(mark.row, rows[mark.row]) == mark:
                marks[queue] = mark
    return marks


def _mark_files(path: Path, queue: Queue) -> dict[Path, DeliveryMark]:
    return {
        file: DeliveryMark(int(found[1]), int(found[2]))
        for file in path.parent.glob(f"{glob.escape(path.name)}.delivered-{queue}-*")
        if (found := re.search(r"-(\d{1,18})-(\d+)$", file.name))
    }


def _reserve(path: Path) -> Path:
    return Path(f"{path}.reserve")
