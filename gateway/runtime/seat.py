"""How one pack has been faring on its bus."""

import time
from dataclasses import dataclass

from gateway.protocols.driver import Driver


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
