"""When to read what is not part of every reading, such as the settings."""

import time
from dataclasses import dataclass

REFRESH_EVERY = 300.0
RETRY_SOON = (2.0, 5.0, 10.0, 30.0, 60.0)


@dataclass
class PeriodicRead:
    """The schedule of one such read. One that keeps failing is tried less and less often."""

    retry_after: tuple[float, ...] = RETRY_SOON
    """The wait after each failure in a row. Beyond them, it is `REFRESH_EVERY`."""
    every: float = REFRESH_EVERY
    due: float = 0
    failures: int = 0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def note_success(self) -> None:
        self.retry_after = self.retry_after or RETRY_SOON  # so this BMS does have it
        self.failures, self.due = 0, time.monotonic() + self.every

    def note_failure(self) -> None:
        wait = next(iter(self.retry_after[self.failures :]), REFRESH_EVERY)
        self.failures, self.due = self.failures + 1, time.monotonic() + wait

    def reset(self) -> None:
        """Make it due now, unless the BMS has never answered it and is not to be retried."""
        if self.retry_after or not self.failures:
            self.due = self.failures = 0
