"""Judges one value against the catalogue's bounds and hazards, and the pack's live values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from gateway.errors import Reason, Refused
from gateway.model import Access, Chemistry, Reading, Setting, Value
from gateway.model.catalogue import CATALOGUE
from gateway.model.catalogue.entry import ChemistryRange, Entry, Range
from gateway.model.values import Number

CELL_RANGES = {
    Chemistry.LFP: Range(2.3, 3.75),
    Chemistry.NMC: Range(2.5, 4.25),
    Chemistry.LCO: Range(2.5, 4.25),
    Chemistry.LTO: Range(1.5, 2.85),
}
# A BMS that is set for more cells than it has shows the rest at about 0 V.
MIN_WIRED_CELL_VOLTAGE = 0.5


@dataclass(frozen=True, kw_only=True)
class PackLimits:
    """What is safe for one pack, given what is known of it."""

    configured: Chemistry | None = None
    reported: Chemistry | None = None
    """The chemistry that the BMS gives, where it can be trusted on that."""
    reading: Reading = field(default_factory=Reading)
    current: Mapping[str, Value] = field(default_factory=dict)
    changes: Mapping[str, Value] = field(default_factory=dict)
    """All that the command changes, since one value can bear on another."""
    powers_gateway: bool = False

    @property
    def chemistry(self) -> Chemistry | None:
        return self.configured or self.reported

    @property
    def live_cell_count(self) -> int:
        cells = enumerate(self.reading.cell_voltages or (), 1)
        return max((n for n, volts in cells if (volts or 0) > MIN_WIRED_CELL_VOLTAGE), default=0)

    def safe_range(self, setting: Setting) -> Range | None:
        """What a number may be set to. `None` for another kind, or if that is not known yet."""
        if not isinstance(kind := setting.bounded, Number):
            return None
        if not isinstance(setting.entry.within, ChemistryRange):
            return Range(kind.low, kind.high)
        if not (self.chemistry and (cells := self._cells_covered(setting))):
            return None
        low, high = _voltages(self.chemistry, cells)
        return Range(max(low, kind.low), min(high, kind.high))

    def parse(self, setting: Setting, raw: object) -> Value:
        """The value that was meant. Raises `Refused`, saying what this pack takes."""
        if (value := setting.kind.parse(raw)) is not None:
            return value
        accepts, kind = setting.bounded.accepts, setting.kind
        if isinstance(kind, Number):
            cells = self._cells_covered(setting)
            if cells and self.chemistry:
                accepts = kind.within(*_voltages(self.chemistry, cells)).accepts
                accepts += f" for {_cells(self.chemistry, cells)}"
            if isinstance(raw, str) and "," in raw:
                accepts += "; write a decimal point, not a comma"
        raise Refused(f"{setting.name} takes {accepts}.")

    def out_of_bounds(self, setting: Setting, value: Value) -> str | None:
        """Why the value is not known to be within its bounds, as a sentence."""
        if isinstance(setting.entry.within, ChemistryRange) and (
            problem := self._outside_chemistry(setting, float(value))
        ):
            return problem
        kind, bounded = setting.kind, setting.bounded
        if not (isinstance(kind, Number) and isinstance(bounded, Number)):
            return None
        # A pack that is beyond the catalogue's bounds may be brought nearer to them.
        now = float(self.current.get(setting.name, bounded.low))
        low, high = max(kind.low, min(bounded.low, now)), min(kind.high, max(bounded.high, now))
        return None if low <= float(value) <= high else f"{setting.name} takes {bounded.accepts}."

    def check_value(self, setting: Setting, value: Value) -> None:
        if problem := self.out_of_bounds(setting, value):
            raise Refused(problem, Reason.UNSAFE)

    def hazards(self, setting: Setting, value: Value) -> Iterator[str]:
        """Everything that makes this write maintenance, each as the subject of a sentence."""
        name = setting.name
        if setting.access is Access.MAINTENANCE:
            yield name
        if hazard := self._catalogued_hazard(setting, value):
            yield hazard
        if self.reported and self.reported is not self.chemistry:
            cells = self._cells_covered(setting)
            low, high = _voltages(self.reported, cells)
            if cells and not low <= float(value) <= high:
                yield (
                    f"setting {name} outside {low:g} to {high:g} V "
                    f"(the BMS reports {self.reported} cells, not {self.chemistry})"
                )
        if self.powers_gateway and name == "discharge" and not value:
            yield "switching off the pack that powers the gateway"
        for crossing in self._crossings(setting, value) if self.powers_gateway else ():
            yield f"a limit that cuts the gateway's power at once ({crossing})"

    def _cells_covered(self, setting: Setting) -> int:
        """How many cells a voltage limit spans; 0 if that is unknown, or it is no such limit."""
        if setting.entry.within is ChemistryRange.PACK:
            return self.live_cell_count
        return 1 if setting.entry.within is ChemistryRange.CELL else 0

    def _outside_chemistry(self, setting: Setting, volts: float) -> str | None:
        if not self.chemistry:
            return f"Set chemistry in this device's configuration to write {setting.name}."
        if not (live := self._cells_covered(setting)):
            return f"{setting.name} cannot be checked, because the cell count is unknown."
        counts, advice = [live], ""
        if setting.entry.within is ChemistryRange.PACK and "cell_count" in self.changes:
            counts.append(int(self.changes["cell_count"]))
            advice = f"; it must suit both the {live} cells measured and the new cell_count"
        for cells in counts:
            low, high = _voltages(self.chemistry, cells)
            if not low <= volts <= high:
                what = _cells(self.chemistry, cells)
                return f"{setting.name} takes {low:g} to {high:g} V for {what}{advice}."
        return None

    def _catalogued_hazard(self, setting: Setting, value: Value) -> str | None:
        unsafe, unit = setting.entry.hazard, setting.entry.unit
        chemistries = {self.configured, self.reported} - {None}
        if not unsafe or chemistries == {unsafe.except_for}:
            return None
        if value is unsafe.position:
            return f"turning {setting.name} {'on' if value else 'off'}"
        if float(value) < unsafe.below:
            return f"setting {setting.name} below {unsafe.below:g} {unit}"
        if float(value) > unsafe.above:
            return f"setting {setting.name} above {unsafe.above:g} {unit}"
        return None

    def _crossings(self, setting: Setting, value: Value) -> Iterator[str]:
        """The limits that this write sets or turns on, and that the live values are past."""
        limits = {setting.name: value}
        if value is True:
            after = {**self.current, **self.changes}
            limits = {name: after[name] for name in _limits_switched_by(setting) if name in after}
        for name, limit in limits.items():
            entry = CATALOGUE[name]
            if (live := self._live_value_past(entry, limit)) is not None:
                yield f"{name} at {limit} {entry.unit}, with the pack at {live:g} {entry.unit}"

    def _live_value_past(self, entry: Entry, limit: Value) -> float | None:
        lowest = entry.cuts_off_below(self.reading) if entry.cuts_off_below else None
        if lowest is not None and lowest <= float(limit):
            return lowest
        highest = entry.cuts_off_above(self.reading) if entry.cuts_off_above else None
        return highest if highest is not None and highest >= float(limit) else None


def _limits_switched_by(switch: Setting) -> list[str]:
    """The names of the limits that a switch puts in force, in any family."""
    return [
        name
        for name, entry in CATALOGUE.items()
        if name == switch.entry.enables or entry.shared_switch == switch.name
    ]


def _voltages(chemistry: Chemistry, cells: int) -> Range:
    return Range(*(round(volts * cells, 3) for volts in CELL_RANGES[chemistry]))


def _cells(chemistry: Chemistry, cells: int) -> str:
    return f"{cells} {chemistry} cells" if cells > 1 else f"{chemistry} cells"
