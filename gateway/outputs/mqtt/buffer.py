"""Keeps messages through a broker outage, and delivers them afterwards.

Theory of operation. A message is forgotten only once the broker has shown that it has it.

- Live readings go out at QoS 0, and stay in memory until the broker answers the next heartbeat.
  Notices (events, results and history) and the uplink's readings go out at QoS 1, and stay until
  they are acknowledged.
- When the connection ends, those that are unconfirmed join the buffer, as do all that follow.
  Readings are thinned to one each `buffer.interval`.
- The buffer is saved to the state file in batches, to spare the SD card. If the disk fails, a
  bounded number stay in memory. Past either limit the oldest are dropped, and counted.
- On reconnecting, notices are delivered first, then readings on `backfill`: the saved ones, then
  those in memory. New notices queue behind old ones, to keep their order. A row is deleted only
  after its acknowledgement, so a crash can repeat a message but not lose it.
- A message is corrected as it leaves memory or the file, if the clock was set meanwhile.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from functools import partial
from itertools import islice

from gateway.config.schema import BufferConfig
from gateway.errors import StoreError
from gateway.log import FaultLog, log
from gateway.outputs.mqtt.backfill import BackfillSender
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener
from gateway.outputs.mqtt.corrections import Corrections
from gateway.outputs.mqtt.saved import BufferedMessage, SavedMessages
from gateway.store import Store
from gateway.store.outbox import Queue, QueuedMessage

MAX_IN_MEMORY = 3000
_GATHER = {Queue.NOTICES: 0.1, Queue.READINGS: 2.0}
_RETRY_DELETION_EVERY = 5.0

_LiveReading = tuple[float, str, bytes, int]
"""When it was sent, the battery's id, the payload, and its version of `Corrections`."""


class OutageBuffer(BrokerListener):
    """Sends readings and notices, and buffers those that the broker has not confirmed."""

    def __init__(
        self,
        broker: BrokerClient,
        store: Store,
        config: BufferConfig,
        corrections: Corrections | None = None,
        *,
        state_qos: int = 0,
    ) -> None:
        self.dropped = 0
        self.corrections = corrections or Corrections()
        self._state_qos = state_qos
        self._broker = broker
        self._store = store
        self._config = config
        self._saved = SavedMessages(
            store, self.corrections, config.max_mb * 1e6, self._note_dropped
        )
        self._unsaved: dict[Queue, deque[BufferedMessage]] = {queue: deque() for queue in Queue}
        self._unconfirmed: deque[_LiveReading] = deque()
        self._unacknowledged: dict[object, BufferedMessage] = {}
        self._next_kept_at: dict[str, float] = {}
        self._notices_wait = True
        self._disk_turn = asyncio.Lock()
        self._save_due = asyncio.Event()
        self._save_timer: asyncio.TimerHandle | None = None
        self._faults = FaultLog(file=store.path.name)

    @property
    def waiting(self) -> int:
        return self._saved.waiting + sum(map(len, self._unsaved.values()))

    def send_reading(self, battery_id: str, payload: bytes) -> None:
        reading = time.monotonic(), battery_id, payload, self.corrections.version_of_new(payload)
        if not (connection := self._broker.connection):
            self._keep_reading(*reading)
            return
        self._unconfirmed.append(reading)
        topic, qos = f"{self._broker.root}/{battery_id}/state", self._state_qos
        confirm = partial(self._confirm, reading) if qos else None
        self._broker.heartbeat_timer.end_if_nearly_due()  # first, so that one write carries both
        connection.send(topic, payload, qos=qos, on_acknowledged=confirm)

    def forget(self, battery_id: str) -> None:
        """The battery is gone. What waits of it is still delivered."""
        self._next_kept_at.pop(battery_id, None)

    def send_notice(self, message: QueuedMessage) -> None:
        notice = BufferedMessage(message, self.corrections.version_of_new(message.payload))
        if not (connection := self._broker.connection) or self._notices_wait:
            self._keep(Queue.NOTICES, notice)
            return
        self._unacknowledged[key := object()] = notice
        topic, forget = f"{self._broker.root}/{message.topic}", self._unacknowledged.__delitem__
        connection.send(topic, message.payload, qos=1, on_acknowledged=partial(forget, key))

    async def load(self) -> None:
        with suppress(StoreError):
            await self._saved.load()

    async def run(self) -> None:
        while True:
            await self._save_due.wait()
            self._save_due.clear()
            self._save_timer = None
            if not self._broker.connection:
                await self.save()

    async def save(self) -> None:
        await asyncio.shield(self._save())  # else we would not know whether the rows were written

    async def close(self) -> None:
        """Save for the next run, and log what is lost because it cannot be saved."""
        await self.save()
        readings, notices = len(self._unsaved[Queue.READINGS]), len(self._unsaved[Queue.NOTICES])
        if readings or notices:
            log.error(
                f"{readings} readings and {notices} events or results are lost, since the broker "
                f"has not got them and {self._store.error or 'they came too late to be saved'}",
                dropped_earlier=self.dropped,
            )

    def on_heartbeat_reply(self, asked_at: float) -> None:
        while self._unconfirmed and self._unconfirmed[0][0] < asked_at:
            self._unconfirmed.popleft()

    def on_disconnected(self) -> None:
        self._notices_wait = True
        for notice in self._unacknowledged.values():
            self._keep(Queue.NOTICES, notice)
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
            await self._deliver(sender, Queue.NOTICES)
            self._notices_wait = False
            if self.waiting:
                await self.corrections.wait_for_clock()
            await self._deliver(sender, Queue.READINGS)
            while self._saved.undeleted:
                await self._saved.delete_delivered()
                await asyncio.sleep(_RETRY_DELETION_EVERY)

    async def _deliver(self, sender: BackfillSender, queue: Queue) -> None:
        if self._saved.waiting or self._store.error:
            with suppress(StoreError):
                await self._saved.deliver(sender, queue)
        while unsaved := self._unsaved[queue]:
            version, dropped = self.corrections.latest_version(), self.dropped
            some = islice(unsaved, sender.batch_size)
            messages = [self.corrections.apply(*each, version) for each in some]
            await sender.deliver(messages)
            for _ in range(len(messages) - (self.dropped - dropped)):
                unsaved.popleft()

    def _confirm(self, reading: _LiveReading) -> None:
        with suppress(ValueError):  # a heartbeat has confirmed it already
            self._unconfirmed.remove(reading)

    def _keep_reading(self, at: float, battery_id: str, payload: bytes, version: int) -> None:
        interval, due = self._config.interval, self._next_kept_at.get(battery_id, at)
        if at >= due - min(0.05, interval / 20):  # a slightly early reading counts too
            self._next_kept_at[battery_id] = (due if at - due < interval else at) + interval
            message = QueuedMessage(f"{battery_id}/backfill", payload)
            self._keep(Queue.READINGS, BufferedMessage(message, version))

    def _keep(self, queue: Queue, message: BufferedMessage) -> None:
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
        async with self._disk_turn:
            await self._saved.delete_delivered()
            if any((batch := self._unsaved).values()):
                self._unsaved = {queue: deque() for queue in Queue}
                try:
                    await self._saved.add(batch)
                except StoreError:
                    self._unsaved = {queue: batch[queue] + self._unsaved[queue] for queue in Queue}
                    return
            with suppress(StoreError):
                await self._saved.correct_some()

    def _note_dropped(self, count: int) -> None:
        if count:
            self.dropped += count
            self._faults.report("the outage buffer is full or damaged, so its oldest rows are lost")
