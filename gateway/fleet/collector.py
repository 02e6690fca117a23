"""Stores readings and events in a database, and loses none that the broker delivers at QoS 1.

Theory of operation. The broker is the only queue that lasts.

- It keeps a message in our persistent session until we acknowledge it, which we do only once the
  database has its line. A crash can so repeat a line, but not lose one.
- Acknowledgements go in the order of arrival, as MQTT demands, also for what was passed over.
- The broker sends only so many unacknowledged messages. That bounds our memory while the database
  is down, and the rest wait at the broker.
- Messages at QoS 0 have no such bound. If they fill our queue, `is_full` is set, and the subscriber
  stays away from the broker until there is room.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import aiohttp

from gateway.backoff import Backoff
from gateway.fleet.influx import Database, DatabaseError
from gateway.log import FaultLog

MAX_QUEUED_BYTES = 16_000_000
MAX_QUEUED_MESSAGES = 100_000
MAX_LINES_PER_WRITE = 1000
GATHER_FOR = 0.05
"""A database takes one large write far more cheaply than many small ones."""
_MANY_LINES = 200


class Collector:
    """The queue between the broker and the database."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.stored = 0
        self.refused = 0
        """Lines that the database will never take, such as those older than its retention."""
        self.error: str | None = None
        """Why nothing can be stored now."""
        self.is_full = asyncio.Event()
        self.is_empty = asyncio.Event()
        self.is_empty.set()
        # A dict, so that what the broker repeats after a reconnection is queued once.
        self._lines: dict[bytes, None] = {}
        self._queued_bytes = 0
        self._lines_added = self._lines_done = 0
        self._acknowledgements: deque[tuple[int, Callable[[], None]]] = deque()
        """Each with the number of lines that must be done first."""
        self._has_work = asyncio.Event()
        self._faults = FaultLog()

    @property
    def waiting(self) -> int:
        return len(self._lines)

    def add(self, line: bytes | None, acknowledge: Callable[[], None] | None) -> None:
        """`line` is `None` for a message that was passed over."""
        if line and line not in self._lines:
            self._lines[line] = None
            self._lines_added += 1
            self._queued_bytes += len(line)
        if acknowledge:
            self._acknowledgements.append((self._lines_added, acknowledge))
        self.is_empty.clear()
        self._has_work.set()
        messages = max(len(self._lines), len(self._acknowledgements))
        if self._queued_bytes > MAX_QUEUED_BYTES or messages > MAX_QUEUED_MESSAGES:
            self.is_full.set()

    def forget_acknowledgements(self) -> None:
        """For a lost connection, whose message ids mean nothing on the next."""
        self._acknowledgements.clear()

    async def drain(self, timeout: float) -> None:
        """Wait until all that has come so far is stored and acknowledged."""
        done = asyncio.Event()
        self.add(None, done.set)
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), timeout)

    async def run(self) -> None:
        backoff = Backoff()
        async with aiohttp.ClientSession() as http:
            while True:
                await self._has_work.wait()
                if len(self._lines) < _MANY_LINES:
                    await asyncio.sleep(GATHER_FOR)
                try:
                    await self._write_oldest(http)
                except DatabaseError as error:
                    self.error = str(error)
                    self._faults.report(f"readings wait at the broker, since {error}")
                    await asyncio.sleep(backoff.next_delay())
                else:
                    backoff.reset()
                    self._acknowledge_what_is_done()

    async def _write_oldest(self, http: aiohttp.ClientSession) -> None:
        if not (batch := list(islice(self._lines, MAX_LINES_PER_WRITE))):
            return
        refused = await self.database.write(http, batch)
        for line in batch:
            del self._lines[line]
            self._queued_bytes -= len(line)
        self._lines_done += len(batch)
        self.stored += len(batch) - refused
        self.refused += refused
        self.error = None
        self._faults.ended("the database takes readings again")

    def _acknowledge_what_is_done(self) -> None:
        while self._acknowledgements and self._acknowledgements[0][0] <= self._lines_done:
            _, acknowledge = self._acknowledgements.popleft()
            acknowledge()
        if not self._lines:
            self._has_work.clear()
            self.is_full.clear()
            self.is_empty.set()
