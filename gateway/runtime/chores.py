"""What is read between a pack's readings: its identity, its settings and a master's totals."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

REFRESH_EVERY = 300.0
RETRY_SOON = (2.0, 5.0, 10.0, 30.0, 60.0)


@dataclass
class Chore:
    read: Callable[[], Awaitable[None]]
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

    def start_afresh(self) -> None:
        if self.retry_after or not self.failures:
            self.due = self.failures = 0
