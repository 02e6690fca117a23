"""Hands the frames that answer a request to whoever is waiting for them."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from gateway.errors import LinkError
from gateway.protocols.jk.ble.frame import Command
from gateway.protocols.jk.records.record import RecordType

ReplyKind = RecordType | Command
"""A type of record, or the acknowledgement."""

MAX_WAITING = 200


class Expected:
    """The frames of one kind that have come since they were expected."""

    def __init__(self) -> None:
        self.frames: asyncio.Queue[bytes | LinkError] = asyncio.Queue()

    async def next(self, timeout: float) -> bytes | None:
        """`None` if none comes in time."""
        try:
            async with asyncio.timeout(timeout):
                frame = await self.frames.get()
        except TimeoutError:
            return None
        if isinstance(frame, LinkError):
            raise frame
        return frame


class Replies:
    """Sorts the answers out of the stream of cell infos. One that nobody expects is dropped."""

    def __init__(self) -> None:
        self._expected: list[tuple[ReplyKind, Expected]] = []

    @contextmanager
    def expect(self, kind: ReplyKind) -> Iterator[Expected]:
        self._expected.append(entry := (kind, Expected()))
        try:
            yield entry[1]
        finally:
            self._expected.remove(entry)

    def put(self, kind: int, frame: bytes) -> None:
        for wanted, expected in self._expected:
            if wanted == kind and expected.frames.qsize() < MAX_WAITING:
                expected.frames.put_nowait(frame)

    def fail(self, error: LinkError) -> None:
        for _, expected in self._expected:
            expected.frames.put_nowait(error)
