"""Applies the catalogue's bounds, order rules and hazards to the values of a write."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.errors import Reason, Refused
from gateway.model import Access, Chemistry, Reading, Setting, Value
from gateway.model.catalogue import CATALOGUE
from gateway.model.catalogue.entry import ChemistryRange, Entry
from gateway.model.values import Number

CELL_RANGES = {
    Chemistry.LFP: (2.3, 3.75),
    Chemistry.NMC: (2.5, 4.25),
    Chemistry.LCO: (2.5, 4.25),
    Chemistry.LTO: (1.5, 2.85),
}


class Pair(NamedTuple):
    lower: str
    higher: str
    is_strict: bool = True
    """If not, the two may be equal, and a pack that holds them out of order may keep them so."""

    def holds(self, values: Mapping[str, Value]) -> bool:
        if self.lower not in values or self.higher not in values:
            return True
        lower, higher = float(values[self.lower]), float(values[self.higher])
        return lower < higher if self.is_strict else lower <= higher


def _pairs(entry: Entry) -> Iterator[Pair]:
    yield from (Pair(entry.name, higher) for higher in entry.below)
    yield from (Pair(lower, entry.name) for lower in entry.above)
    yield from (Pair(entry.name, higher, is_strict=False) for higher in entry.at_most)
    yield from (Pair(lower, entry.name, is_strict=False) for lower in entry.at_least)


PAIRS = tuple(pair for entry in CATALOGUE.values() for pair in _pairs(entry))


def check_value(
    setting: Setting, value: Value, chemistry: Chemistry | None, cell_count: int | None
) -> None:
    within = setting.entry.within
    if isinstance(within, ChemistryRange):
        cells = cell_count if within is ChemistryRange.PACK else 1
        if not chemistry:
            raise Refused(
                f"Set chemistry in this device's configuration to write {setting.name}.",
                Reason.UNSAFE,
            )
        if not cells:
            raise Refused(
                f"{setting.name} cannot be checked, because the cell count is unknown.",
                Reason.UNSAFE,
            )
        low, high = (round(volts * cells, 3) for volts in CELL_RANGES[chemistry])
        if not low <= float(value) <= high:
            what = f"{cells} {chemistry} cells" if cells > 1 else f"{chemistry} cells"
            raise Refused(f"{setting.name} takes {low:g} to {high:g} V for {what}.", Reason.UNSAFE)
    if isinstance(kind := setting.kind, Number) and not kind.low <= float(value) <= kind.high:
        raise Refused(f"{setting.name} takes {kind.accepts}.", Reason.UNSAFE)


def hazard(
    setting: Setting, value: Value, chemistry: Chemistry | None, *, powers_gateway: bool
) -> str | None:
    """What makes this write maintenance, as the subject of a sentence."""
    if setting.access is Access.MAINTENANCE:
        return setting.name
    if setting.name == "discharge" and powers_gateway and not value:
        return "Switching off the pack that powers the gateway"
    unsafe, unit = setting.entry.hazard, setting.entry.unit
    if not unsafe or (chemistry and chemistry is unsafe.except_for):
        return None
    if value is unsafe.position:
        return f"Turning {setting.name} {'on' if value else 'off'}"
    if float(value) < unsafe.below:
        return f"Setting {setting.name} below {unsafe.below:g} {unit}"
    if float(value) > unsafe.above:
        return f"Setting {setting.name} above {unsafe.above:g} {unit}"
    return None


def stops_discharge(setting: Setting, value: Value, reading: Reading) -> bool:
    """Whether a limit of this value would trip at once."""
    live = setting.entry.cuts_off_below(reading) if setting.entry.cuts_off_below else None
    return live is not None and float(value) >= live


def check_order(current: Mapping[str, Value], changes: Mapping[str, Value]) -> None:
    """Only pairs with a changed value count: real packs hold odd values."""
    after = {**current, **changes}
    caps = [
        Pair(name, cap, is_strict=False) for name in changes if (cap := CATALOGUE[name].capped_by)
    ]
    for pair in (*PAIRS, *caps):
        is_touched = pair.lower in changes or pair.higher in changes
        if is_touched and not pair.holds(after) and (pair.is_strict or pair.holds(current)):
            relation = "below" if pair.is_strict else "at or below"
            raise Refused(
                f"{pair.lower} ({after[pair.lower]}) must be {relation} "
                f"{pair.higher} ({after[pair.higher]}); change both in one command if need be.",
                Reason.UNSAFE,
            )


def next_step(
    current: Mapping[str, Value], changes: Mapping[Setting, Value]
) -> dict[Setting, Value]:
    """The first of the changes that keeps every pair in order, with the rest of its block."""
    steps = [
        {
            other: value
            for other, value in changes.items()
            if other is setting or (setting.block and other.block == setting.block)
        }
        # Pack limits were checked against the new cell count, so that must be in place first.
        for setting in sorted(changes, key=lambda setting: setting.name != "cell_count")
    ]

    def keeps_order(step: dict[Setting, Value]) -> bool:
        after = {**current, **{setting.name: value for setting, value in step.items()}}
        return all(pair.holds(after) or not pair.holds(current) for pair in PAIRS)

    # Only a backup, which may itself hold odd values, can leave no such step.
    return next(filter(keeps_order, steps), steps[0])
