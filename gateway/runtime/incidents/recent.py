"""The last minutes of one pack's readings, in as little memory as will do."""

import marshal
import time
from collections import deque
from typing import Any

from gateway.model import Reading
from gateway.model.incident import IncidentReading

MAX_READINGS_PER_SECOND = 10
MIN_CLOCK_STEP = 2.0
"""If the wall clock has moved by less, it has drifted and was not set."""


class RecentReadings:
    """Keeps each reading for a number of seconds.

    A reading is kept as marshalled bytes, which take a tenth of the room of its objects.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._kept: deque[tuple[float, bytes]] = deque()
        """Each with its time on the monotonic clock."""

    def add(self, reading: Reading, *, is_needed: bool = False) -> float:
        """Keep it, and say when. Over the limit on the rate, it is kept only if `is_needed`."""
        kept, now = self._kept, time.monotonic()
        is_too_fast = (
            len(kept) >= MAX_READINGS_PER_SECOND and kept[-MAX_READINGS_PER_SECOND][0] >= now - 1
        )
        if is_needed or not is_too_fast:
            clock_offset = time.time() - now
            kept.append((now, marshal.dumps((clock_offset, *_kept_values(reading)))))
        while kept[0][0] < now - self._seconds:
            kept.popleft()
        return now

    def between(self, start: float, end: float) -> list[IncidentReading]:
        """Those kept between these monotonic times, dated by the wall clock as it is now."""
        offset_now, readings = time.time() - time.monotonic(), []
        for kept_at, packed in self._kept:
            if start <= kept_at <= end:
                offset, at, *values = marshal.loads(packed)
                step = offset_now - offset if abs(offset_now - offset) >= MIN_CLOCK_STEP else 0
                readings.append(IncidentReading(at + step, *values))
        return readings


def _kept_values(reading: Reading) -> tuple[Any, ...]:
    """The fields of an `IncidentReading`, as the plain tuple that `marshal` needs."""
    return (
        reading.time,
        reading.voltage,
        reading.current,
        reading.soc,
        None if reading.cell_voltages is None else list(reading.cell_voltages),
        reading.temperatures,
        reading.mosfet_temperature,
    )
