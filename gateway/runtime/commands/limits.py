"""Which values are safe for a battery. Settings are known here by the names all families share."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.errors import Refused
from gateway.model import Access, Chemistry, Reading, Setting, Value
from gateway.model.values import Number

CELL_RANGES = {
    Chemistry.LFP: (2.3, 3.75),
    Chemistry.NMC: (2.5, 4.25),
    Chemistry.LCO: (2.5, 4.25),
    Chemistry.LTO: (1.5, 2.85),
}
HOTTEST_CELL = 65

_VOLTAGE_LIMIT = re.compile(
    r"(?P<of>cell|pack|port)_(over|under)voltage_(warning|warning_release|protection|release)"
    r"|balancing_start_voltage|shutdown_voltage"
)
_COLD_CHARGE = re.compile(r"(charge|cell)_undertemperature_protection")
_HOT_CELL = re.compile(r"(charge|discharge|cell)_overtemperature_protection")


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


def _pairs() -> Iterator[Pair]:
    windows = [(f"{of}_undervoltage", f"{of}_overvoltage") for of in ("cell", "pack", "port")]
    for of in "charge", "discharge", "cell", "ambient", "mosfet", "box":
        windows += [(f"{of}_undertemperature", f"{of}_overtemperature")]
    windows += [
        ("", high) for high in ("cell_imbalance", "charge_overcurrent", "discharge_overcurrent")
    ]
    for low, high in windows:
        for trip, release in ("protection", "release"), ("warning", "warning_release"):
            yield Pair(f"{high}_{release}", f"{high}_{trip}")
            yield Pair(f"{low}_{trip}", f"{low}_{release}")
            yield Pair(f"{low}_{trip}", f"{high}_{trip}")
            yield Pair(f"{low}_{release}", f"{high}_{trip}", is_strict=False)
            yield Pair(f"{low}_{trip}", f"{high}_{release}", is_strict=False)
    yield Pair("balancing_stop_delta", "balancing_start_delta")
    yield Pair("heater_start_temperature", "heater_stop_temperature")
    yield Pair("cell_too_low_to_charge_voltage", "cell_undervoltage_protection", is_strict=False)
    yield Pair("gps_cutoff_voltage", "gps_restore_voltage")
    yield Pair("remaining_capacity", "full_capacity", is_strict=False)


PAIRS = tuple(_pairs())
# Held only when the charge itself is written: a stored one must not block a smaller capacity.
_CHARGES = [
    Pair(f"{of}_capacity", "rated_capacity", is_strict=False) for of in ("remaining", "used")
]


def is_voltage_limit(name: str) -> bool:
    return bool(_VOLTAGE_LIMIT.fullmatch(name))


def check_value(
    setting: Setting, value: Value, chemistry: Chemistry | None, cell_count: int | None
) -> None:
    if limit := _VOLTAGE_LIMIT.fullmatch(setting.name):
        cells = cell_count if limit["of"] in {"pack", "port"} else 1
        if not chemistry:
            raise Refused(f"Set chemistry in this device's configuration to write {setting.name}.")
        if not cells:
            raise Refused(f"{setting.name} cannot be checked, because the cell count is unknown.")
        low, high = (round(volts * cells, 3) for volts in CELL_RANGES[chemistry])
        if not low <= float(value) <= high:
            what = f"{cells} {chemistry} cells" if cells > 1 else f"{chemistry} cells"
            raise Refused(f"{setting.name} takes {low:g} to {high:g} V for {what}.")
    if (
        isinstance(setting.kind, Number)
        and not setting.kind.low <= float(value) <= setting.kind.high
    ):
        raise Refused(f"{setting.name} takes {setting.kind.accepts}.")


def hazard(
    setting: Setting, value: Value, chemistry: Chemistry | None, *, powers_gateway: bool
) -> str | None:
    """What makes this write maintenance, as the subject of a sentence."""
    if setting.access is Access.MAINTENANCE:
        return setting.name
    if setting.protects and not value:
        return f"Turning {setting.name} off"
    if setting.name == "discharge" and powers_gateway and not value:
        return "Switching off the pack that powers the gateway"
    if _COLD_CHARGE.fullmatch(setting.name) and float(value) < 0 and chemistry is not Chemistry.LTO:
        return f"Setting {setting.name} below 0 °C"
    if _HOT_CELL.fullmatch(setting.name) and float(value) > HOTTEST_CELL:
        return f"Setting {setting.name} above {HOTTEST_CELL} °C"
    return None


def stops_discharge(name: str, value: Value, reading: Reading) -> bool:
    """Whether a lower limit of this value would trip at once."""
    live = {
        "cell_undervoltage_protection": reading.cell_min,
        "shutdown_voltage": reading.cell_min,
        "pack_undervoltage_protection": reading.voltage,
        "low_soc_protection": reading.soc,
    }.get(name)
    return live is not None and float(value) >= live


def check_order(current: Mapping[str, Value], changes: Mapping[str, Value]) -> None:
    """Only pairs with a changed value count: real packs hold odd values."""
    after = {**current, **changes}
    for pair in (*PAIRS, *(charge for charge in _CHARGES if charge.lower in changes)):
        is_touched = pair.lower in changes or pair.higher in changes
        if is_touched and not pair.holds(after) and (pair.is_strict or pair.holds(current)):
            relation = "below" if pair.is_strict else "at or below"
            raise Refused(
                f"{pair.lower} ({after[pair.lower]}) must be {relation} "
                f"{pair.higher} ({after[pair.higher]}); change both in one command if need be."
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
