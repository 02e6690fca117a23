"""Keeps silent addresses from holding up the other packs on their bus."""

import asyncio
import time
from dataclasses import dataclass

from gateway.protocols.base.driver import Driver

# After a silent address has timed out, the other packs get the bus this many times as long.
PAUSE_FACTOR = 6
_HEAD_START = 0.1


@dataclass(slots=True, eq=False)
class PollStats:
    """The outcome of one pack's recent polls."""

    driver: Driver
    turn_time: float = 0
    """How long its last poll took, if that gave a reading."""
    failures: int = 0
    """How many polls in a row have failed."""
    failing_since: float = 0
    is_silent: bool = False
    """Whether it has failed while another pack answered."""

    def note_reading(self, took: float) -> None:
        self.turn_time, self.failures, self.is_silent = took, 0, False

    def note_failure(self, took: float, bus_worked_at: float) -> None:
        if not self.failures:
            self.failing_since = time.monotonic() - took
        self.turn_time, self.failures = 0, self.failures + 1
        # Until another pack has answered meanwhile, the fault may be that of the whole bus.
        silent_since = self.failing_since if self.driver.health.readings else 0
        self.is_silent |= bus_worked_at > silent_since


class SilentAddressThrottle:
    """Limits the bus time spent retrying silent addresses.

    When retries are due, all silent addresses queue for the bus together, so a whole rack is back
    within one round. The first that fails pauses the retries, and the rest keep their order.
    """

    def __init__(self) -> None:
        self._next_at = 0.0
        self._recently_silent, self._long_silent = asyncio.Lock(), asyncio.Lock()

    @property
    def are_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def note_failure(self, took: float) -> None:
        self._next_at = time.monotonic() + PAUSE_FACTOR * took

    async def wait(self, *, answered_recently: bool) -> None:
        """Wait until retries are due. A pack that answered recently goes before the others."""
        line, lag = (
            (self._recently_silent, 0) if answered_recently else (self._long_silent, _HEAD_START)
        )
        async with line:
            while (left := self._next_at + lag - time.monotonic()) > 0:  # noqa: ASYNC110 - it moves
                await asyncio.sleep(left)
