"""Everything that is learnt of one pack's cells from its readings."""

from collections.abc import Mapping
from enum import IntEnum

from gateway.model import Chemistry, Reading, Value
from gateway.model.cells import CellReport
from gateway.runtime.cells.ends import EndTracker
from gateway.runtime.cells.record import CellRecord, ResistanceRecord
from gateway.runtime.cells.resistance import STEPS_FOR_VERDICT, add_step
from gateway.runtime.cells.steps import Sample, Step, StepFinder, sample_of
from gateway.runtime.cells.voltages import BY_CHEMISTRY, LFP, MAX_LFP_MEAN, NICKEL

CALIBRATION = (
    "current_sensor_type",
    "current_calibration",
    "current_correction",
    "current_temperature_compensation_enabled",
    "compensation_1_cell",
    "compensation_1_resistance",
    "compensation_2_cell",
    "compensation_2_resistance",
)
"""The settings that change what a BMS reports for the same step."""
READINGS_TO_SHOW_NICKEL = 10
"""More than a glitch lasts, since it costs the baseline."""


class Change(IntEnum):
    """What has happened to the record."""

    NONE = 0
    ROUTINE = 1
    IMPORTANT = 2
    """It is to be saved at once."""


class CellAnalysis:
    """Takes one pack's readings into its `record`."""

    def __init__(self, record: CellRecord | None = None) -> None:
        self.record = record or CellRecord()
        self._steps = StepFinder()
        self._ends = EndTracker()
        self._high_in_a_row = 0

    def add(self, reading: Reading, now: float, chemistry: Chemistry | None = None) -> Change:
        """`now` is monotonic. Unknown cells count as LiFePO4 until they show otherwise."""
        if not (sample := sample_of(reading, now)):
            return Change.NONE
        record = self.record
        if not chemistry:
            if not record.is_nickel and self._shows_nickel(sample):
                self._start_anew(CellRecord(calibration=record.calibration, is_nickel=True))
                return Change.IMPORTANT
            voltages = NICKEL if record.is_nickel else LFP
        elif chemistry in BY_CHEMISTRY:
            voltages = BY_CHEMISTRY[chemistry]
        else:
            return Change.NONE
        change, was_at_empty = Change.NONE, self._ends.is_at_empty
        if self._ends.add(sample, voltages, record):
            has_emptied = self._ends.is_at_empty and not was_at_empty
            change = Change.IMPORTANT if has_emptied else Change.ROUTINE
        if step := self._steps.add(sample, voltages):
            change = max(change, self._add_step(step, reading.time))
        return change

    def note_settings(self, settings: Mapping[str, Value]) -> list[str]:
        """Start a new baseline if a calibration has changed, and name those that have."""
        known = self.record.calibration
        found = {name: settings[name] for name in CALIBRATION if name in settings}
        changed = [name for name, value in found.items() if known.get(name, value) != value]
        known |= found
        if changed:
            self.reset_resistances()
        return changed

    def reset_resistances(self) -> None:
        self.record.resistances = ResistanceRecord()
        self._steps = StepFinder()

    def report(self, time: float) -> CellReport:
        kept = self.record.resistances
        latest = kept.latest
        return CellReport(
            time=time,
            steps_needed=STEPS_FOR_VERDICT,
            steps=kept.steps,
            resistance=latest.resistance if latest else None,
            excess=latest.excess if latest else None,
            baseline=kept.baseline.excess if kept.baseline else None,
            measured=latest.time if latest else None,
            risen=kept.risen,
            last_full=self.record.last_full,
            last_empty=self.record.last_empty,
        )

    def _shows_nickel(self, sample: Sample) -> bool:
        is_high = sample.mean_cell > MAX_LFP_MEAN
        self._high_in_a_row = self._high_in_a_row + 1 if is_high else 0
        return self._high_in_a_row >= READINGS_TO_SHOW_NICKEL

    def _add_step(self, step: Step, time: float) -> Change:
        if self.record.resistances.cell_count not in {None, len(step.excess)}:
            old = self.record
            self._start_anew(CellRecord(calibration=old.calibration, is_nickel=old.is_nickel))
            return Change.IMPORTANT
        kept = self.record.resistances
        before = kept.baseline, risen_cells(kept)
        if not add_step(kept, step, time):
            return Change.NONE
        return Change.ROUTINE if before == (kept.baseline, risen_cells(kept)) else Change.IMPORTANT

    def _start_anew(self, record: CellRecord) -> None:
        self.record, self._ends = record, EndTracker()


def risen_cells(kept: ResistanceRecord | CellReport) -> list[int] | None:
    return None if kept.risen is None else [each.cell for each in kept.risen]
