"""The pipeline's stage that watches one pack's cells, and paces the reports on them."""

import asyncio
import time
from collections.abc import Callable, Mapping

from gateway.log import FaultLog, log
from gateway.model import Chemistry, Reading, Value
from gateway.model.battery import Battery
from gateway.model.cells import CellReport
from gateway.runtime.cells.analysis import CellAnalysis, Change, risen_cells
from gateway.runtime.cells.record import CellRecord
from gateway.runtime.cells.resistance import STEPS_FOR_VERDICT
from gateway.runtime.cells.voltages import BY_CHEMISTRY
from gateway.runtime.outputs import Outputs

PUBLISH_EVERY = 3600.0


class CellMonitor:
    """Keeps `battery.cells` up to date. The outputs hear of a finding at once, else hourly."""

    def __init__(
        self,
        battery: Battery,
        chemistry: Chemistry | None,
        record: CellRecord,
        outputs: Outputs,
        on_change: Callable[[CellRecord, Change], None],
    ) -> None:
        """`chemistry` is the configured one. `on_change` is given each record to be saved."""
        self._battery = battery
        self._configured_chemistry = chemistry
        self._analysis = CellAnalysis(record)
        self._outputs = outputs
        self._on_change = on_change
        self._settings: Mapping[str, Value] | None = None
        self._why_not_measured: str | None = None
        self._next_report: asyncio.TimerHandle | None = None
        self._has_unpublished = False
        self._faults = FaultLog(device=battery.id)

    def add(self, reading: Reading) -> None:
        try:
            self._add(reading)
        except Exception as bug:  # noqa: BLE001 - it must not cost the reading
            self._faults.report("a bug in the watch on the cells", bug=bug)

    def reset_resistances(self) -> None:
        """Start a new baseline. The facts at full and empty stay."""
        if self._analysis.record.resistances.steps:
            self._analysis.reset_resistances()
            self._on_change(self._analysis.record, Change.IMPORTANT)
            self._update_report(at_once=True)

    def replace_record(self, record: CellRecord) -> None:
        self._analysis, self._settings = CellAnalysis(record), None
        if self._battery.cells or record.resistances.steps:  # a finding shows while offline too
            self._update_report(at_once=True)

    def stop(self) -> None:
        if self._next_report:
            self._next_report.cancel()
        self._next_report = None

    def _add(self, reading: Reading) -> None:
        battery = self._battery
        if not reading.cell_voltages or reading.current is None:
            return
        reported = battery.info.chemistry if battery.info else None
        chemistry = self._configured_chemistry or reported
        why_not = _why_not_measured(battery, chemistry)
        if not battery.cells or why_not != self._why_not_measured:
            self._why_not_measured = why_not
            self._update_report(at_once=True)
        if why_not:
            return
        if battery.settings is not self._settings:
            self._note_settings()
        if change := self._analysis.add(reading, time.monotonic(), chemistry):
            self._on_change(self._analysis.record, change)
            self._update_report()

    def _note_settings(self) -> None:
        self._settings, record = self._battery.settings, self._analysis.record
        before = dict(record.calibration)
        if changed := self._analysis.note_settings(self._settings or {}):
            message = f"the cells' resistances are learnt anew, since {changed[0]} has changed"
            log.info(message, device=self._battery.id)
            self._on_change(record, Change.IMPORTANT)
            self._update_report(at_once=True)
        elif record.calibration != before:
            self._on_change(record, Change.ROUTINE)

    def _report(self) -> CellReport:
        now = time.time()
        if why_not := self._why_not_measured:
            return CellReport(time=now, steps_needed=STEPS_FOR_VERDICT, why_not_measured=why_not)
        return self._analysis.report(now)

    def _update_report(self, *, at_once: bool = False) -> None:
        old, new = self._battery.cells, self._report()
        self._battery.cells, known = new, risen_cells(old) if old else None
        for each in new.risen or ():
            if each.cell not in (known or ()):
                log.warning(each.sentence, device=self._battery.id)
        if at_once or risen_cells(new) != known or not self._next_report:
            self._publish()
        else:
            self._has_unpublished = True

    def _publish(self) -> None:
        self.stop()
        self._has_unpublished = False
        self._next_report = asyncio.get_running_loop().call_later(PUBLISH_EVERY, self._on_due)
        self._outputs.notify(lambda output: output.on_cells(self._battery))

    def _on_due(self) -> None:
        self._next_report = None
        if self._has_unpublished:
            self._publish()


def _why_not_measured(battery: Battery, chemistry: Chemistry | None) -> str | None:
    if not battery.adopted:
        return "this pack has not been adopted"
    if chemistry and chemistry not in BY_CHEMISTRY:
        return f"there is no method for {chemistry.upper()} cells"
    return None
