"""Keeps messages through a broker outage, and delivers them afterwards.

Theory of operation. A message is forgotten only once the broker has shown that it has it.

- Live readings go out at QoS 0, and stay in memory until the broker answers the next heartbeat.
  Notices (events, results and history) go out at QoS 1, and stay until they are acknowledged.
- When the connection ends, those that are unconfirmed join the buffer, as do all that follow.
  Readings are thinned to one each `buffer.interval`.
- The buffer is saved to the state file in batches, to spare the SD card. If the disk fails, a
  bounded number stay in memory. Past either limit the oldest are dropped, and counted.
- On reconnecting, notices are delivered first, then readings on `backfill`: the saved ones, then
  those in memory. New notices queue behind old ones, to keep their order. A row is deleted only
  after its acknowledgement, so a crash can repeat a message but not lose it.
"""

import asyncio
import sqlite3
import time
from collections import deque
from contextlib import suppress
from functools import partial
from itertools import islice

from gateway.config.schema import BufferConfig
from gateway.errors import StoreError
from gateway.log import FaultLog
from gateway.outputs.mqtt.backfill import BackfillSender
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener
from gateway.store import Store, outbox
from gateway.store.outbox import Queue, QueuedMessage

MAX_IN_MEMORY = 3000
_GATHER = {Queue.NOTICES: 0.1, Queue.READINGS: 2.0}
_ROWS_PER_TRANSACTION = 1000
_ROWS_ON_A_FULL_DISK = 8


class OutageBuffer(BrokerListener):
    """Sends readings and notices, and buffers those that the broker has not confirmed."""

    def __init__(self, broker: BrokerClient, store: Store, config: BufferConfig) -> None:
        self.dropped = 0
        self._broker = broker
        self._store = store
        self._config = config
        self._on_disk = 0
        self._delivered: dict[tuple[int, Queue], int] = {}
        """The last row that was delivered, by file and queue. A full disk may not let it go."""
        self._unsaved: dict[Queue, deque[QueuedMessage]] = {queue: deque() for queue in Queue}
        self._unconfirmed: deque[tuple[float, str, bytes]] = deque()
        self._unacknowledged: dict[object, QueuedMessage] = {}
        self._next_kept_at: dict[str, float] = {}
        self._notices_wait = True
        self._disk_turn = asyncio.Lock()
        self._save_due = asyncio.Event()
        self._save_timer: asyncio.TimerHandle | None = None
        self._faults = FaultLog()

    @property
    def waiting(self) -> int:
        return self._on_disk + sum(map(len, self._unsaved.values()))

    def send_reading(self, battery_id: str, payload: bytes) -> None:
        if connection := self._broker.connection:
            connection.send(f"{self._broker.root}/{battery_id}/state", payload)
            self._unconfirmed.append((time.monotonic(), battery_id, payload))
        else:
            self._keep_reading(time.monotonic(), battery_id, payload)

    def send_notice(self, message: QueuedMessage) -> None:
        if not (connection := self._broker.connection) or self._notices_wait:
            self._keep(Queue.NOTICES, message)
            return
        self._unacknowledged[key := object()] = message
        topic, forget = f"{self._broker.root}/{message.topic}", self._unacknowledged.__delitem__
        connection.send(topic, message.payload, qos=1, on_acknowledged=partial(forget, key))

    async def load(self) -> None:
        with suppress(StoreError):
            self._on_disk = await self._store.transact(outbox.count)

    async def run(self) -> None:
        while True:
            await self._save_due.wait()
            self._save_due.clear()
            self._save_timer = None
            if not self._broker.connection:
                await self.save()

    async def save(self) -> None:
        await asyncio.shield(self._save())  # else we would not know whether the rows were written

    def on_heartbeat_reply(self, asked_at: float) -> None:
        while self._unconfirmed and self._unconfirmed[0][0] < asked_at:
            self._unconfirmed.popleft()

    def on_disconnected(self) -> None:
        self._notices_wait = True
        for message in self._unacknowledged.values():
            self._keep(Queue.NOTICES, message)
        self._unacknowledged.clear()
        while self._unconfirmed:
            self._keep_reading(*self._unconfirmed.popleft())
        if any(self._unsaved.values()):
            self._save_within(_GATHER[Queue.READINGS])

    async def while_connected(self) -> None:
        if not (connection := self._broker.connection):
            return
        sender = BackfillSender(connection, self._broker.root)
        async with self._disk_turn:
            for queue in Queue:
                if self._on_disk or self._store.error:
                    with suppress(StoreError):
                        await self._deliver_saved(sender, queue)
                while unsaved := self._unsaved[queue]:
                    messages, dropped = list(islice(unsaved, sender.batch_size)), self.dropped
                    await sender.deliver(messages)
                    self._forget(queue, len(messages) - (self.dropped - dropped))
                self._notices_wait = False

    def _keep_reading(self, at: float, battery_id: str, payload: bytes) -> None:
        interval, due = self._config.interval, self._next_kept_at.get(battery_id, at)
        if at >= due - min(0.05, interval / 20):  # a slightly early reading counts too
            self._next_kept_at[battery_id] = (due if at - due < interval else at) + interval
            self._keep(Queue.READINGS, QueuedMessage(f"{battery_id}/backfill", payload))

    def _keep(self, queue: Queue, message: QueuedMessage) -> None:
        unsaved = self._unsaved[queue]
        unsaved.append(message)
        if len(unsaved) > MAX_IN_MEMORY and (self._store.error or self._broker.connection):
            unsaved.popleft()
            self._note_dropped(1)
        self._save_within(_GATHER[queue])

    def _save_within(self, seconds: float) -> None:
        loop, timer = asyncio.get_running_loop(), self._save_timer
        if not timer or timer.when() > loop.time() + seconds:
            if timer:
                timer.cancel()
            self._save_timer = loop.call_later(seconds, self._save_due.set)

    async def _save(self) -> None:
        def write(database: sqlite3.Connection) -> int:
            for queue, messages in batch.items():
                outbox.add(database, queue, messages)
            outbox.trim(database, self._config.max_mb * 1e6)
            return outbox.count(database)

        async with self._disk_turn:
            batch = self._unsaved
            if not any(batch.values()):
                return
            self._unsaved = {queue: deque() for queue in Queue}
            self._on_disk += (count := sum(map(len, batch.values())))
            try:
                self._recount(await self._store.transact(write), expected=self._on_disk)
            except StoreError:
                self._on_disk -= count
                self._unsaved = {queue: batch[queue] + self._unsaved[queue] for queue in Queue}

    async def _deliver_saved(self, sender: BackfillSender, queue: Queue) -> None:
        place = self._store.files_set_aside, queue
        self._delivered.setdefault(place, 0)
        oldest = partial(outbox.oldest, queue=queue, most=_ROWS_PER_TRANSACTION)
        while True:
            rows = await self._store.transact(partial(oldest, after=self._delivered[place]))
            self._note_dropped(sum(message is None for message in rows.values()))
            numbers = iter(rows)
            try:
                while some := list(islice(numbers, sender.batch_size)):
                    await sender.deliver([row for number in some if (row := rows[number])])
                    self._delivered[place] = some[-1]
            finally:  # also when the link fails, or a restart would send them again
                await self._remove(queue, self._delivered[place])
            if not rows:
                break
        await self._store.transact(outbox.shrink_file)

    async def _remove(self, queue: Queue, through: int) -> None:
        def remove(database: sqlite3.Connection, most: int) -> tuple[int, int]:
            return outbox.remove(database, queue, through, most), outbox.count(database)

        # On a full disk only a small deletion has room for its journal.
        for most in _ROWS_PER_TRANSACTION, _ROWS_ON_A_FULL_DISK:
            with suppress(StoreError):
                removed = most
                while removed == most:
                    removed, left = await self._store.transact(partial(remove, most=most))
                    self._recount(left, expected=self._on_disk - removed)
                return

    def _recount(self, on_disk: int, expected: int) -> None:
        """What is missing was trimmed, or went with a damaged file."""
        self._on_disk = on_disk
        self._note_dropped(max(0, expected - on_disk))

    def _forget(self, queue: Queue, count: int) -> None:
        for _ in range(count):
            self._unsaved[queue].popleft()

    def _note_dropped(self, count: int) -> None:
        if count:
            self.dropped += count
            self._faults.report("the outage buffer is full or damaged, so its oldest rows are lost")
