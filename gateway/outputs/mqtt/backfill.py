"""Delivers what has waited, at a pace that leaves room for live readings."""

import asyncio
import math
import time
from collections.abc import Collection

from gateway.outputs.mqtt.connection import Connection
from gateway.store.outbox import Letter

_MOST_IN_FLIGHT = 50
# A live reading queues behind the batch, so a batch may fill the link for only this long.
_LONGEST_QUEUE = 0.3
# Faster than this, a broker begins to drop messages for subscribers that cannot keep up.
_MOST_PER_SECOND = 1600


class Courier:
    def __init__(self, connection: Connection, root: str) -> None:
        self.batch_size = 2
        self._connection = connection
        self._root = root
        self._round_trip = math.inf

    async def deliver(self, letters: Collection[Letter]) -> None:
        """Returns once the broker has acknowledged them all."""
        if not letters:
            return
        started, acknowledgements = time.monotonic(), asyncio.Semaphore(0)
        for topic, payload in letters:
            self._connection.send(
                f"{self._root}/{topic}", payload, qos=1, on_acknowledged=acknowledgements.release
            )
        for _ in letters:
            await acknowledgements.acquire()
        took = time.monotonic() - started
        self._round_trip = min(self._round_trip, took)
        if took > self._round_trip + _LONGEST_QUEUE:
            self.batch_size = max(1, self.batch_size // 2)
        else:
            self.batch_size = min(_MOST_IN_FLIGHT, self.batch_size + 1)
        await asyncio.sleep(len(letters) / _MOST_PER_SECOND - took)
