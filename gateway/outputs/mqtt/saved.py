"""The part of the outage buffer that is in the state file."""

import asyncio
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

from gateway.errors import StoreError
from gateway.outputs.mqtt.backfill import BackfillSender
from gateway.outputs.mqtt.corrections import Corrections
from gateway.store import Store, full_disk, outbox
from gateway.store.full_disk import DeliveryMark
from gateway.store.outbox import Queue, QueuedMessage

_ROWS_PER_TRANSACTION = 1000
_ROWS_ON_A_FULL_DISK = 8


class BufferedMessage(NamedTuple):
    message: QueuedMessage
    version: int
    """See `Corrections`."""


@dataclass(slots=True)
class _Span:
    """Consecutive rows of one version. Rows of an earlier run are in no span, and stay as is."""

    first: int
    last: int
    version: int


class SavedMessages:
    """Saves, corrects, delivers and deletes rows. Only one method may run at a time."""

    def __init__(
        self,
        store: Store,
        corrections: Corrections,
        max_bytes: float,
        on_dropped: Callable[[int], None],
    ) -> None:
        self.waiting = 0
        """The rows that have not been delivered."""
        self.undeleted: set[Queue] = set()
        """The queues with delivered rows that are still in the file."""
        self._store = store
        self._corrections = corrections
        self._max_bytes = max_bytes
        self._on_dropped = on_dropped
        self._is_loaded = False
        self._file = store.files_set_aside
        self._delivered = dict.fromkeys(Queue, DeliveryMark(0, 0))
        self._spans: dict[Queue, list[_Span]] = {queue: [] for queue in Queue}

    async def load(self) -> None:
        """Find what an earlier run has left, unless that is known already."""
        if not self._is_loaded:
            marks = await self._store.transact(partial(full_disk.read_marks, path=self._store.path))
            self._follow_file()
            self._delivered |= marks
            self.undeleted |= marks.keys()
            self.waiting += await self._store.transact(self._count)
            self._is_loaded = True

    async def add(self, batch: Mapping[Queue, Sequence[BufferedMessage]]) -> None:
        """Save all of the batch, or raise `StoreError` and save none."""
        version = self._corrections.latest_version()

        def write(database: sqlite3.Connection) -> tuple[dict[Queue, int], int]:
            last_ids = {}
            for queue, messages in batch.items():
                corrected = (self._corrections.apply(*each, version) for each in messages)
                last_ids[queue] = outbox.add(database, queue, corrected)
            outbox.trim(database, self._max_bytes)
            full_disk.reserve_space(self._store.path, self._max_bytes)
            return last_ids, self._count(database)

        count = sum(map(len, batch.values()))
        self.waiting += count
        try:
            await self.load()
            last_ids, waiting = await self._store.transact(write)
        except StoreError:
            self.waiting -= count
            raise
        self._follow_file()
        self._recount(waiting)
        for queue, messages in batch.items():
            if messages:
                last = last_ids[queue]
                self._spans[queue].append(_Span(last - len(messages) + 1, last, version))
                self._join_spans(queue)

    async def correct_some(self) -> None:
        """Rewrite a bounded number of outdated rows, so that a restart keeps the correction."""
        version = self._corrections.latest_version()
        for queue, spans in self._spans.items():
            if span := next((each for each in spans if each.version < version), None):
                first = max(span.first, self._delivered[queue].row + 1)
                last = min(span.last, first + _ROWS_PER_TRANSACTION - 1)
                correct = partial(self._corrections.apply, version=span.version, up_to=version)
                await self._store.transact(
                    partial(outbox.rewrite, queue=queue, first=first, last=last, change=correct)
                )
                spans.insert(spans.index(span), _Span(span.first, last, version))
                span.first = last + 1
                self._join_spans(queue)

    async def deliver(self, sender: BackfillSender, queue: Queue) -> None:
        await self.load()
        while rows := await self._store.transact(partial(self._next_rows, queue=queue)):
            self._follow_file()
            numbers = iter(rows)
            try:
                while some := list(islice(numbers, sender.batch_size)):
                    sound = [self._corrected(queue, n, row) for n in some if (row := rows[n])]
                    await sender.deliver(sound)
                    self._delivered[queue] = DeliveryMark.of(some[-1], rows[some[-1]])
                    self.undeleted.add(queue)
                    self.waiting -= len(some)
                    self._on_dropped(len(some) - len(sound))
            finally:  # also when the link fails, or a restart would send them again
                await self.delete_delivered()
        self._recount(await self._store.transact(self._count))
        await self._store.transact(outbox.shrink_file)

    async def delete_delivered(self) -> None:
        """Delete them, or else leave a mark that keeps the next run from sending them again."""
        self._follow_file()
        path = self._store.path
        for queue in sorted(self.undeleted):
            is_deleted = await self._delete(queue, _ROWS_PER_TRANSACTION)
            if not is_deleted:  # on a full disk only a small deletion has room for its journal
                await asyncio.to_thread(full_disk.release_space, path)
                is_deleted = await self._delete(queue, _ROWS_ON_A_FULL_DISK)
                with suppress(StoreError):
                    await self._store.transact(outbox.shrink_file)
            mark = None if is_deleted else self._delivered[queue]
            await asyncio.to_thread(full_disk.write_mark, path, queue, mark)
            if is_deleted:
                self.undeleted.remove(queue)
            if not self.waiting:
                await asyncio.to_thread(full_disk.release_space, path)

    async def _delete(self, queue: Queue, most: int) -> bool:
        def delete(database: sqlite3.Connection) -> int:
            return outbox.remove(database, queue, self._delivered_through(queue), most)

        try:
            while await self._store.transact(delete) == most:
                pass
        except StoreError:
            return False
        return True

    def _next_rows(
        self, database: sqlite3.Connection, queue: Queue
    ) -> dict[int, QueuedMessage | None]:
        return outbox.oldest(database, queue, self._delivered_through(queue), _ROWS_PER_TRANSACTION)

    def _count(self, database: sqlite3.Connection) -> int:
        return outbox.count(database, {queue: self._delivered_through(queue) for queue in Queue})

    def _delivered_through(self, queue: Queue) -> int:
        """For use inside a transaction, which may be the first one in a new file."""
        return self._delivered[queue].row if self._file == self._store.files_set_aside else 0

    def _follow_file(self) -> None:
        """Forget the ids of a damaged file, since the new file may give them to other rows."""
        if self._file != self._store.files_set_aside:
            self._file = self._store.files_set_aside
            self._delivered = dict.fromkeys(Queue, DeliveryMark(0, 0))
            self._spans = {queue: [] for queue in Queue}

    def _recount(self, waiting: int) -> None:
        """What is missing was trimmed, or went with a damaged file."""
        self._on_dropped(max(0, self.waiting - waiting))
        self.waiting = waiting

    def _corrected(self, queue: Queue, row: int, message: QueuedMessage) -> QueuedMessage:
        for span in self._spans[queue]:
            if span.first <= row <= span.last:
                latest = self._corrections.latest_version()
                return self._corrections.apply(message, span.version, latest)
        return message

    def _join_spans(self, queue: Queue) -> None:
        left = (span for span in self._spans[queue] if span.first <= span.last)
        runs = (list(run) for _, run in groupby(left, key=lambda span: span.version))
        self._spans[queue] = [_Span(run[0].first, run[-1].last, run[0].version) for run in runs]
