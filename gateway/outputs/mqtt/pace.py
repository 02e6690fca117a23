"""Chooses the readings that a broker with an `interval` gets."""

import time
from dataclasses import dataclass

from gateway.model import Reading

_EARLY_BY = 0.05
"""A reading that comes this little before its time counts too, since polls jitter."""


@dataclass(slots=True)
class _LastSent:
    next_due: float
    flags: tuple[object, ...]
    was_live: bool


class StatePace:
    """Lets one reading of each battery through each interval, and urgent ones at once.

    A reading is urgent if an alarm, a warning or a switch has changed, or if it is the first since
    the battery or the broker came back. During an outage none is: the events tell what changed.
    """

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._last: dict[str, _LastSent] = {}

    def admits(self, battery_id: str, reading: Reading, *, is_live: bool) -> bool:
        """Whether to send this reading. `is_live` says whether the broker is connected."""
        if not self._interval:
            return True
        now, flags, last = time.monotonic(), _flags_of(reading), self._last.get(battery_id)
        is_urgent = is_live and last and (flags != last.flags or not last.was_live)
        start = now
        if last and not is_urgent:
            if now < last.next_due - _EARLY_BY:
                return False
            if now - last.next_due < self._interval:
                start = last.next_due  # so that late readings do not add up to a slower pace
        self._last[battery_id] = _LastSent(start + self._interval, flags, is_live)
        return True

    def forget(self, battery_id: str) -> None:
        """The battery's next reading goes at once."""
        self._last.pop(battery_id, None)

    def note_disconnected(self) -> None:
        for last in self._last.values():
            last.was_live = False


def _flags_of(reading: Reading) -> tuple[object, ...]:
    return reading.alarms, reading.warnings, reading.conduction, reading.is_partial
