"""Finds the load steps among a pack's readings, and measures each cell's resistance by them."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple, cast

from gateway.model import Reading
from gateway.runtime.cells.voltages import TRUE_CELL, Voltages

MILLI = 1000

MIN_STEP_AMPERES = 8.0
# A reading is settled if its current and its mean cell are this close to the reading before.
SETTLED_AMPERES, SETTLED_VOLTS = 1.2, 0.002
MAX_SETTLED_SECONDS = 12.0
# Readings this far apart are too rare to settle in time, so neighbours are compared as they are.
MIN_SPARSE_SECONDS, MAX_SPARSE_SECONDS = MAX_SETTLED_SECONDS / 2, 35.0
MIN_MEDIAN_MOVE_VOLTS = 0.005
# The cells were not sampled together if half of them stray from the median by more than both.
STRAY_SHARE, STRAY_VOLTS = 0.1, 0.0015
SPARSE_STRAY_SHARE = 0.05
"""Stricter, since nothing else shows that a sparse reading was taken at a steady load."""
MIN_CELLS = 3
"""The median of two cells moves with either, so it cannot tell which has risen."""


class Step(NamedTuple):
    """What one change of load shows, in mΩ."""

    resistance: float
    """The median cell's."""
    excess: list[float]
    probe_spread: float | None
    """From the coldest probe to the warmest, in °C."""


class Sample(NamedTuple):
    """A reading that has a current and all its cells."""

    at: float
    """On the monotonic clock."""
    current: float
    mean_cell: float
    cells: Sequence[float]
    reading: Reading


def sample_of(reading: Reading, now: float) -> Sample | None:
    cells, current = reading.cell_voltages, reading.current
    lowest, highest = reading.cell_min, reading.cell_max
    if not cells or current is None or lowest is None or highest is None:
        return None
    if lowest < TRUE_CELL.low or highest > TRUE_CELL.high:
        return None
    volts = cast("Sequence[float]", cells)
    try:
        return Sample(now, current, sum(volts) / len(volts), volts, reading)
    except TypeError:  # a cell is None; looking for that first would take longer than the sum
        return None


class StepFinder:
    """Pairs the readings on the two sides of a change of load.

    A BMS does not sample its current and its cells together, so the readings right at a change do
    not match. It therefore takes the settled reading before a change and the first one after it.
    """

    def __init__(self) -> None:
        self._previous: Sample | None = None
        self._settled: Sample | None = None

    def add(self, sample: Sample, voltages: Voltages) -> Step | None:
        previous, self._previous = self._previous, sample
        if not previous:
            return None
        if is_sparse := sample.at - previous.at >= MIN_SPARSE_SECONDS:
            before, self._settled = previous, None
        elif (
            abs(sample.current - previous.current) <= SETTLED_AMPERES
            and abs(sample.mean_cell - previous.mean_cell) <= SETTLED_VOLTS
        ):
            before, self._settled = self._settled or sample, sample
        else:
            return None
        if abs(sample.current - before.current) < MIN_STEP_AMPERES:
            return None
        if sample.at - before.at > (MAX_SPARSE_SECONDS if is_sparse else MAX_SETTLED_SECONDS):
            return None
        return _measure(before, sample, voltages, SPARSE_STRAY_SHARE if is_sparse else STRAY_SHARE)


def _measure(before: Sample, after: Sample, voltages: Voltages, stray_share: float) -> Step | None:
    if len(before.cells) != len(after.cells) or len(after.cells) < MIN_CELLS:
        return None
    if not (_is_measurable(before, voltages) and _is_measurable(after, voltages)):
        return None
    amperes = abs(after.current - before.current)
    lower, higher = sorted((before, after), key=lambda sample: sample.current)
    moves = [high - low for low, high in zip(lower.cells, higher.cells, strict=True)]
    usual = median(moves)
    if usual < MIN_MEDIAN_MOVE_VOLTS:
        return None
    if median(abs(move - usual) for move in moves) > max(stray_share * usual, STRAY_VOLTS):
        return None
    at_rest = [
        volts - move / amperes * after.current
        for volts, move in zip(after.cells, moves, strict=True)
    ]
    if min(at_rest) < voltages.each_at_rest.low or max(at_rest) > voltages.each_at_rest.high:
        return None
    excess = [MILLI * (move - usual) / amperes for move in moves]
    return Step(MILLI * usual / amperes, excess, _probe_spread(after.reading))


def _is_measurable(sample: Sample, voltages: Voltages) -> bool:
    """A balancer shifts the readings through the sense wires, and a heater warms cells unevenly."""
    reading = sample.reading
    if reading.balancing or reading.extra.get("heater_enabled") or reading.extra.get("heating"):
        return False
    return voltages.plateau.low <= median(sample.cells) <= voltages.plateau.high


def _probe_spread(reading: Reading) -> float | None:
    probes = [probe for probe in reading.temperatures or () if probe is not None]
    return max(probes) - min(probes) if len(probes) > 1 else None
