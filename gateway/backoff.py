"""How long to wait before trying again."""

import random
import time

MIN_DELAY = 0.1
MAX_DELAY = 30.0


class Backoff:
    """The delay before each retry: an eighth of the outage so far.

    A short outage so ends quickly, and a long one costs little.
    """

    def __init__(self) -> None:
        self._failing_since: float | None = None

    def next_delay(self) -> float:
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
            return MIN_DELAY
        delay = min(MAX_DELAY, 0.5 + (now - self._failing_since) / 8)
        return delay * random.uniform(0.8, 1)  # keeps a fleet from returning in step

    def reset(self) -> None:
        self._failing_since = None
