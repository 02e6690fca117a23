"""Keeps the latest frame of each id, and says when they make a reading.

Nothing marks where a set of frames begins, and their order and pace differ between makers. So a
reading is made at each frame of measurements, from the second on: by then one whole set has passed.
A frame that stops coming is forgotten, so that its values do not pass for fresh ones.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from gateway.protocols.inverter_can.frames import Frames, Id

MIN_LIFETIME = 5.0
MAX_LIFETIME = 35.0
_SETS_MISSED = 2.5
_REPEAT_WITHIN = 0.05
# These describe the battery rather than its state, and may come only every 10 s.
_RARE = {
    Id.MANUFACTURER,
    Id.FIRMWARE,
    Id.MODEL_END,
    Id.ENERGY,
    Id.RATED_CAPACITY,
    Id.SERIAL_NUMBER,
    Id.SERIAL_NUMBER_END,
}


class _Arrival(NamedTuple):
    can_id: int
    data: bytes
    at: float


class Assembler:
    """Takes one battery's frames as they come."""

    def __init__(self) -> None:
        self.is_stuck = False
        """Whether the battery keeps repeating one frame, as it does when no node acknowledges."""
        self._arrivals: dict[int, _Arrival] = {}
        self._previous: _Arrival | None = None
        self._intervals: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=3))

    def add(self, can_id: int, data: bytes, now: float) -> bool:
        """Keep a frame, and say whether a reading is due."""
        arrival, previous = _Arrival(can_id, data, now), self._previous
        self._previous = arrival
        if previous and (previous.can_id, previous.data) == (can_id, data):
            self.is_stuck |= now - previous.at < _REPEAT_WITHIN
        else:
            self.is_stuck = False
        if self.is_stuck:
            return False
        before, self._arrivals[can_id] = self._arrivals.get(can_id), arrival
        if not before:
            return False
        self._intervals[can_id].append(now - before.at)
        return can_id == Id.MEASUREMENTS and now - before.at <= self._lifetime(can_id)

    def frames(self, now: float) -> Frames:
        """The frames that are recent enough to use."""
        of_a_set = self._lifetime(Id.MEASUREMENTS)
        return {
            can_id: data
            for can_id, data, at in self._arrivals.values()
            if now - at <= of_a_set
            or now - at <= (MAX_LIFETIME if _is_rare(can_id, data) else self._lifetime(can_id))
        }

    def _lifetime(self, can_id: int) -> float:
        """How long a live value counts. A frame that is sent slowly is given longer."""
        pace = min(self._intervals[can_id], default=0)
        return max(MIN_LIFETIME, min(_SETS_MISSED * pace, MAX_LIFETIME))


def _is_rare(can_id: int, data: bytes) -> bool:
    is_model = can_id == Id.MODEL_OR_EXTREMES and data.rstrip(b"\0").decode("latin-1").isprintable()
    return is_model or can_id in _RARE
