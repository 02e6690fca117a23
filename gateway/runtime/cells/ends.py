"""Records the facts at each full and empty, and counts the charge between them."""

from statistics import median
from typing import NamedTuple

from gateway.model.cells import ChargeEnd
from gateway.runtime.cells.record import Block, CellRecord
from gateway.runtime.cells.steps import MILLI, Sample
from gateway.runtime.cells.voltages import Voltages

HOUR = 3600
MAX_GAP_SECONDS = 60.0
"""The charge that flowed during a longer gap is not known, so the count is dropped."""
# The margin of a count: the sensor's offset for each hour, and its error of scale.
OFFSET_AMPERES, SCALE_SHARE = 0.3, 0.02
# A pack has left an end when this share of its capacity has flowed, or else these Ah.
LEFT_SHARE, LEFT_AH = 0.05, 5.0
ASSUMED_MILLIOHMS = 1.0
"""A cell's resistance until it has been measured. Without one, a heavy load would look empty."""


class _Count(NamedTuple):
    """The running count of charge at one moment."""

    ah: float
    at: float


class _End:
    """Follows a pack's visits to full, or to empty."""

    def __init__(self, sign: int) -> None:
        self.sign = sign
        """1 for full and -1 for empty, so that a signed voltage rises towards either end."""
        self.count: _Count | None = None
        """At its latest farthest point. `None` after a gap."""
        self.farthest: float | None = None
        """The signed voltage there, until the pack has left this end."""
        self.farthest_ah = 0.0
        self.was_reached = False
        """Whether the reading before was at this end."""


class EndTracker:
    """Finds the farthest point of each full and empty, by the cells' voltages without their load.

    The facts follow the pack as it goes farther, since a pack that empties may cut our power.
    """

    def __init__(self) -> None:
        self._full, self._empty = _End(1), _End(-1)
        self._ah = 0.0
        self._previous: Sample | None = None
        self._has_been_between = False
        """An end that the pack is at from the start may have had its farthest point already."""

    def add(self, sample: Sample, voltages: Voltages, record: CellRecord) -> bool:
        """Say whether the record's `last_full` or `last_empty` has changed."""
        self._count(sample)
        reading, full, empty = sample.reading, self._full, self._empty
        if (reading.cell_min or 0) <= voltages.empty:
            if facts := self._visit(empty, full, voltages.empty, sample, record):
                record.last_empty = facts
        elif (reading.cell_max or 0) >= voltages.full:
            if facts := self._visit(full, empty, voltages.full, sample, record):
                record.last_full = facts
        else:
            self._has_been_between = True
            full.was_reached = empty.was_reached = False
            if full.farthest is not None or empty.farthest is not None:
                self._note_leaving(reading.full_capacity or reading.rated_capacity)
            return False
        return facts is not None

    @property
    def is_at_empty(self) -> bool:
        return self._empty.farthest is not None

    def _count(self, sample: Sample) -> None:
        previous, self._previous = self._previous, sample
        if not previous:
            return
        seconds = sample.at - previous.at
        if seconds <= MAX_GAP_SECONDS:
            self._ah += (previous.current + sample.current) / 2 * seconds / HOUR
            return
        self._full.count = self._empty.count = None
        if seconds > HOUR:  # long enough to have left an end and come back
            self._full.farthest = self._empty.farthest = None
            self._has_been_between = False

    def _note_leaving(self, capacity: float | None) -> None:
        enough = LEFT_SHARE * capacity if capacity else LEFT_AH
        for end in self._full, self._empty:
            if end.sign * (end.farthest_ah - self._ah) > enough:
                end.farthest = None

    def _visit(
        self, end: _End, other: _End, threshold: float, sample: Sample, record: CellRecord
    ) -> ChargeEnd | None:
        """The facts, if this is the farthest point so far."""
        if not self._has_been_between:
            return None
        cells = _without_load(sample, record.resistances.latest)
        first = max(cells) if end.sign > 0 else min(cells)
        depth = end.sign * first
        was_reached, end.was_reached = end.was_reached, depth >= end.sign * threshold
        if end.farthest is None:
            # At a change of load, one reading may have new cells with the old current.
            if not (was_reached and end.was_reached):
                return None
        elif depth <= end.farthest:
            return None
        end.farthest, end.farthest_ah, other.farthest = depth, self._ah, None
        end.count = _Count(self._ah, sample.at)
        place = cells.index(first)
        return ChargeEnd(
            time=sample.reading.time,
            cell=place + 1,
            voltage=sample.cells[place],
            by=round(MILLI * abs(first - median(cells))),
            soc=sample.reading.soc,
            **_counted(other.count, end.count, end.sign),
        )


def _without_load(sample: Sample, profile: Block | None) -> list[float]:
    """The cells' voltages less their resistive drop, so that a long jumper makes no cell first."""
    volts_per_milliohm = sample.current / MILLI
    if not profile or len(profile.excess) != len(sample.cells):
        return [volts - ASSUMED_MILLIOHMS * volts_per_milliohm for volts in sample.cells]
    return [
        volts - (profile.resistance + excess) * volts_per_milliohm
        for volts, excess in zip(sample.cells, profile.excess, strict=True)
    ]


def _counted(start: _Count | None, end: _Count, sign: int) -> dict[str, float]:
    """Nothing if the margin has outgrown the count, as it does after weeks."""
    if not start:
        return {}
    ah, hours = sign * (end.ah - start.ah), (end.at - start.at) / HOUR
    margin = OFFSET_AMPERES * hours + SCALE_SHARE * abs(ah)
    if ah <= margin:
        return {}
    return {"ah": round(ah, 1), "ah_margin": round(margin, 1), "hours": round(hours, 1)}
