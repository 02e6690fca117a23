"""Limits how long a command retries a read."""

import time

from gateway.errors import Declined, DeviceError, SendingBlocked
from gateway.model.battery import Battery

# A real Seplos module answered 3 of 11 requests for its settings.
MAX_ATTEMPTS = 8
MAX_SECONDS = 22.0


class RetryBudget:
    """The attempts and the time that are left for one read."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._failures = 0
        self._ends_at = time.monotonic() + MAX_SECONDS

    def allows_retry(self, error: DeviceError) -> bool:
        """Whether to ask again after this failure."""
        self._failures += 1
        is_left = self._failures < MAX_ATTEMPTS and time.monotonic() < self._ends_at
        return is_left and self._battery.online and not isinstance(error, Declined | SendingBlocked)
