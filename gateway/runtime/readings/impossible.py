"""Finds the values that no battery can have, whatever its family."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gateway.model import Reading
from gateway.model.reading import MAX_CELL_VOLTAGE


class Bounds(NamedTuple):
    """The least and the most that a value can be. NaN is outside all bounds."""

    label: str
    low: float
    high: float
    unit: str

    def excludes(self, value: float | None) -> bool:
        return value is not None and not self.low <= value <= self.high

    def describe(self, value: float, number: int | None = None) -> str:
        label = self.label if number is None else f"{self.label} {number}"
        return f"{label} is {value:,.10g} {self.unit}".rstrip()


MAX_VOLTAGE, MAX_CURRENT, MAX_CAPACITY = 1500, 5000, 100_000
COLDEST, HOTTEST = -60, 200
_CELL = Bounds("cell", 0, MAX_CELL_VOLTAGE, "V")
_PROBE = Bounds("probe", COLDEST, HOTTEST, "°C")
# A frame that has one of these wrong has been misread, so none of it is believed.
_VITAL = {
    "voltage": Bounds("the pack voltage", 0, MAX_VOLTAGE, "V"),
    "current": Bounds("the current", -MAX_CURRENT, MAX_CURRENT, "A"),
    "power": Bounds("the power", -MAX_VOLTAGE * MAX_CURRENT, MAX_VOLTAGE * MAX_CURRENT, "W"),
}
# Each of these can fail by itself.
_SINGLE = {
    "soc": Bounds("the state of charge", 0, 100, "%"),
    "soh": Bounds("the state of health", 0, 200, "%"),
    # Some boards count on below empty.
    "remaining_capacity": Bounds("the remaining capacity", -MAX_CAPACITY, MAX_CAPACITY, "Ah"),
    "full_capacity": Bounds("the full capacity", 0, MAX_CAPACITY, "Ah"),
    "rated_capacity": Bounds("the rated capacity", 0, MAX_CAPACITY, "Ah"),
    "cycles": Bounds("the cycle count", 0, 1_000_000, ""),
    "cell_min": _CELL._replace(label="the lowest cell"),
    "cell_max": _CELL._replace(label="the highest cell"),
    "mosfet_temperature": _PROBE._replace(label="the MOSFET temperature"),
    "ambient_temperature": _PROBE._replace(label="the ambient temperature"),
}
_IN_EXTRA = {
    "temperature_min": _PROBE._replace(label="the lowest temperature"),
    "temperature_max": _PROBE._replace(label="the highest temperature"),
}
_LIMITS = [(key, bounds.low, bounds.high) for key, bounds in (_VITAL | _SINGLE).items()]
# By how much a pack's voltage may differ from what its cells give, through rounding and skew.
_MARGIN = 0.01


def has_impossible_value(reading: Reading) -> bool:
    """The quick test that every reading gets. The extreme cells stand for all cells."""
    for key, low, high in _LIMITS:
        if (value := getattr(reading, key)) is not None and not low <= value <= high:
            return True
    for celsius in reading.temperatures or ():
        if celsius is not None and not COLDEST <= celsius <= HOTTEST:
            return True
    extra = reading.extra
    has_extremes = "temperature_min" in extra or "temperature_max" in extra
    return has_extremes and any(_PROBE.excludes(extra.get(key)) for key in _IN_EXTRA)


def why_misread(reading: Reading) -> str | None:
    """What shows that the whole reading is wrong, if anything does."""
    for key, bounds in _VITAL.items():
        if bounds.excludes(value := getattr(reading, key)):
            return bounds.describe(value)
    cells = reading.cell_voltages or []
    if 2 * (count := sum(map(_CELL.excludes, cells))) > len(cells):
        return f"{count} of {len(cells)} cells are outside 0 to {MAX_CELL_VOLTAGE:g} V"
    return None


def blank_impossible_values(reading: Reading) -> list[str]:
    """Put `None` in the place of each impossible value, and say in words what they were."""
    found = _blank_cells(reading)
    for key, bounds in (_VITAL | _SINGLE).items():
        if bounds.excludes(value := getattr(reading, key)):
            found.append(bounds.describe(value))
            setattr(reading, key, None)
            if key in _VITAL:
                reading.power = None
    if probes := reading.temperatures:
        found += _describe_each(_PROBE, probes)
        reading.temperatures = [None if _PROBE.excludes(each) else each for each in probes]
    for key, bounds in _IN_EXTRA.items():
        if bounds.excludes(reading.extra.get(key)):
            found.append(bounds.describe(reading.extra[key]))
            reading.extra[key] = None
    return found


def _blank_cells(reading: Reading) -> list[str]:
    cells = reading.cell_voltages or []
    if not (found := list(_describe_each(_CELL, cells))):
        return []
    total = sum(filter(None, cells))
    reading.set_cells([None if _CELL.excludes(each) else each for each in cells])
    # Many boards add their cells up for the pack voltage. Beside an open wire that sum is still
    # right, since one cell has what its neighbour lacks; with a cell at 65 V it is not.
    voltage, most = reading.voltage, len(cells) * (reading.cell_max or 0)
    if voltage and abs(voltage - total) < _MARGIN * voltage and voltage > (1 + _MARGIN) * most:
        reading.voltage = reading.power = None
    return found


def _describe_each(bounds: Bounds, values: Sequence[float | None]) -> Iterator[str]:
    for number, value in enumerate(values, 1):
        if value is not None and bounds.excludes(value):
            yield bounds.describe(value, number)
