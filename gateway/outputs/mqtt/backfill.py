"""Sends buffered messages after an outage, at a rate that leaves room for live readings."""

import asyncio
import math
import time
from collections.abc import Collection

from gateway.outputs.mqtt.connection import Connection
from gateway.store.outbox import QueuedMessage

MAX_IN_FLIGHT = 50
# A live reading queues behind the batch, so a batch may fill the link for only this long.
MAX_QUEUE_DELAY = 0.3
# Faster than this, a broker begins to drop messages for subscribers that cannot keep up.
MAX_PER_SECOND = 1600


class BackfillSender:
    """Sends batches at QoS 1, and adapts their size to the speed of the link."""

    def __init__(self, connection: Connection, root: str) -> None:
        self.batch_size = 2
        self._connection = connection
        self._root = root
        self._round_trip = math.inf

    async def deliver(self, messages: Collection[QueuedMessage]) -> None:
        """Returns once the broker has acknowledged them all."""
        if not messages:
            return
        started, acknowledgements = time.monotonic(), asyncio.Semaphore(0)
        for topic, payload in messages:
            self._connection.send(
                f"{self._root}/{topic}", payload, qos=1, on_acknowledged=acknowledgements.release
            )
        for _ in messages:
            await acknowledgements.acquire()
        took = time.monotonic() - started
        self._round_trip = min(self._round_trip, took)
        if took > self._round_trip + MAX_QUEUE_DELAY:
            self.batch_size = max(1, self.batch_size // 2)
        else:
            self.batch_size = min(MAX_IN_FLIGHT, self.batch_size + 1)
        await asyncio.sleep(len(messages) / MAX_PER_SECOND - took)
