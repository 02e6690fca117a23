"""When an address that does not answer may have the wire that it shares."""

import asyncio
import time
from dataclasses import dataclass

from gateway.protocols.base.driver import Driver

# After a dead address has held the wire, the living packs get it this many times as long.
_SHARE_OF_THE_LIVING = 6
_HEAD_START = 0.1


@dataclass(slots=True, eq=False)
class Seat:
    driver: Driver
    turn_time: float = 0
    """How long its last poll took, if that gave a reading."""
    failures: int = 0
    """How many polls in a row have failed."""
    failing_since: float = 0
    is_dead: bool = False
    """Whether it has failed while another pack answered."""

    def note_reading(self, took: float) -> None:
        self.turn_time, self.failures, self.is_dead = took, 0, False

    def note_failure(self, took: float, bus_worked_at: float) -> None:
        if not self.failures:
            self.failing_since = time.monotonic() - took
        self.turn_time, self.failures = 0, self.failures + 1
        # Until another pack has answered meanwhile, the fault may be that of the whole bus.
        silent_since = self.failing_since if self.driver.health.readings else 0
        self.is_dead |= bus_worked_at > silent_since


class Trials:
    """All who wait line up for the wire together, so a whole rack is back within one round.

    The first that fails ends the trials for a while, and the rest keep their order.
    """

    def __init__(self) -> None:
        self._next_at = 0.0
        self._lately_alive, self._long_dead = asyncio.Lock(), asyncio.Lock()

    @property
    def are_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def note_failure(self, took: float) -> None:
        self._next_at = time.monotonic() + _SHARE_OF_THE_LIVING * took

    async def wait(self, *, was_alive_lately: bool) -> None:
        """A pack that has only just fallen silent goes before the long dead."""
        line, lag = (self._lately_alive, 0) if was_alive_lately else (self._long_dead, _HEAD_START)
        async with line:
            while (left := self._next_at + lag - time.monotonic()) > 0:  # noqa: ASYNC110 - it moves
                await asyncio.sleep(left)
