"""The last half hour of each battery's power and charge."""

import time
from collections import defaultdict, deque
from dataclasses import dataclass

from gateway.model import Reading
from gateway.model.battery import Battery, Output

STEP = 5
SPAN = 1800


@dataclass(slots=True)
class _Point:
    """The readings of one step. A point without values breaks the line."""

    start: float
    end: float
    soc: float | None = None
    power_sum: float = 0.0
    power_count: int = 0

    @property
    def at(self) -> float:
        return (self.start + self.end) / 2

    @property
    def power(self) -> float | None:
        return round(self.power_sum / self.power_count, 1) if self.power_count else None


class Trends(Output):
    """Keeps the points of each battery's chart."""

    def __init__(self) -> None:
        self._points: dict[str, deque[_Point]] = defaultdict(lambda: deque(maxlen=SPAN // STEP))

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        points = self._points[battery.id]
        if not points or battery.read_at - points[-1].start >= STEP:
            points.append(_Point(battery.read_at, battery.read_at))
        point = points[-1]
        point.end, point.soc = battery.read_at, reading.soc
        if reading.power is not None:
            point.power_sum += reading.power
            point.power_count += 1

    def on_availability(self, battery: Battery) -> None:
        if battery.online and (points := self._points.get(battery.id)):
            left_at, back_at = points[-1].end, battery.read_at
            points += _Point(left_at, left_at), _Point(back_at, back_at)

    def on_removed(self, battery: Battery) -> None:
        self._points.pop(battery.id, None)

    def as_payload(self) -> dict[str, list[tuple[float, float | None, float | None]]]:
        """Age, mean power and state of charge, oldest first, by battery."""
        now = time.monotonic()
        return {
            battery_id: [
                (round(now - point.at, 1), point.power, point.soc)
                for point in points
                if now - point.at <= SPAN
            ]
            for battery_id, points in self._points.items()
        }
