"""How long a command keeps asking for what it must read."""

import time

from gateway.errors import Declined, DeviceError
from gateway.model.battery import Battery

# A real Seplos module answered 3 of 11 requests for its settings.
_MOST_ATTEMPTS = 8
_MOST_SECONDS = 22.0


class Patience:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._failures = 0
        self._ends_at = time.monotonic() + _MOST_SECONDS

    def outlasts(self, error: DeviceError) -> bool:
        """Whether to ask again after this failure."""
        self._failures += 1
        is_left = self._failures < _MOST_ATTEMPTS and time.monotonic() < self._ends_at
        return is_left and self._battery.online and not isinstance(error, Declined)
