"""Home Assistant's sensors for the quantities of a reading."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

from gateway.model import Reading
from gateway.model.quantities import QUANTITIES, SHARED_EXTRAS, Measure, Pace, Quantity, Rank

Options = dict[str, Any]

MAX_STATE_LENGTH = 255

# JSON's true renders as True in a template, and matches no default payload.
BINARY: Options = {"platform": "binary_sensor", "payload_on": "True", "payload_off": "False"}
DIAGNOSTIC: Options = {"entity_category": "diagnostic"}
RARELY_WANTED: Options = {"enabled_by_default": False}

_BY_RANK = {Rank.MAIN: {}, Rank.DIAGNOSTIC: DIAGNOSTIC, Rank.RARE: DIAGNOSTIC | RARELY_WANTED}
_BY_MEASURE: dict[Measure, Options] = {
    Measure.VOLTAGE: {"device_class": "voltage"},
    Measure.CELL_VOLTAGE: {"device_class": "voltage"},
    Measure.CURRENT: {"device_class": "current"},
    Measure.POWER: {"device_class": "power"},
    Measure.CHARGE: {"icon": "mdi:battery-outline"},
    Measure.ENERGY: {"device_class": "energy"},
    Measure.TEMPERATURE: {"device_class": "temperature"},
    Measure.FLAG: BINARY,
}
_BY_KEY: dict[str, Options] = {
    "soc": {"device_class": "battery"},
    "status": {"device_class": "enum", "options": ["charging", "discharging", "idle"]},
    "cycles": {"icon": "mdi:battery-sync"},
    "balancing": {"device_class": "running"},
    "problem": {"device_class": "problem"},
    "alarms": {"icon": "mdi:alert"},
    "warnings": {"icon": "mdi:alert-outline"},
    "missing_members": {"icon": "mdi:battery-unknown"},
}
_PROBLEM = Quantity("problem", "Problem", Measure.FLAG, Pace.FLAGS)
_NUMBERED = {"cell": "cell_voltages", "temperature": "temperatures"}


class Sensors:
    """The sensors of one family: those that all have, and its own."""

    def __init__(self, own_quantities: tuple[Quantity, ...]) -> None:
        quantities = (*QUANTITIES, _PROBLEM, *SHARED_EXTRAS, *own_quantities)
        self.names = {quantity.label for quantity in quantities}
        self._by_key = {quantity.key: quantity for quantity in quantities}
        self._keys = {pace: [q.key for q in quantities if q.pace is pace] for pace in Pace}
        self._extra_flags = [key for key in self._keys[Pace.FLAGS] if not hasattr(Reading, key)]

    def quantity(self, key: str) -> Quantity:
        """What a key of `values` holds. Each cell and each probe has a numbered key."""
        kind, _, number = key.partition("_")
        if not number.isdigit():
            return self._by_key[key]
        listed = self._by_key[_NUMBERED[kind]]
        return replace(listed, key=key, label=f"{listed.label} {number}", pace=Pace.DETAIL)

    def flags_of(self, reading: Reading) -> tuple[object, ...]:
        """A cheap fingerprint that differs whenever `values(reading, Pace.FLAGS)` does."""
        switches = reading.charge_enabled, reading.discharge_enabled
        extra = map(reading.extra.get, self._extra_flags)
        return *switches, reading.alarms, reading.warnings, *extra

    def values(self, reading: Reading, pace: Pace) -> dict[str, Any]:
        """The payload of one topic. What the BMS does not report is left out."""
        found = {key: getattr(reading, key, reading.extra.get(key)) for key in self._keys[pace]}
        if pace is Pace.DETAIL:
            for kind, key in _NUMBERED.items():
                numbered = enumerate(getattr(reading, key) or (), 1)
                found |= {f"{kind}_{number}": value for number, value in numbered}
        if pace is Pace.FLAGS:
            found["problem"] = None if reading.alarms is None else bool(reading.alarms)
            found |= {key: _listed(v) for key, v in found.items() if isinstance(v, list)}
        return {key: value for key, value in found.items() if value is not None}


@cache
def sensors_for(own_quantities: tuple[Quantity, ...]) -> Sensors:
    """The packs of one family share one, to save memory."""
    return Sensors(own_quantities)


def sensor_options(quantity: Quantity) -> Options:
    measure = quantity.measure
    options = _BY_MEASURE.get(measure, {}) | _BY_RANK[quantity.rank] | _BY_KEY.get(quantity.key, {})
    if measure.unit:
        options["unit_of_measurement"] = measure.unit
        options["suggested_display_precision"] = measure.decimals
        options["state_class"] = "measurement"
    if quantity.only_rises:
        options["state_class"] = "total_increasing"
    return options


def is_cell(key: str) -> bool:
    return key.removeprefix("cell_").isdigit()


def capped(state: str) -> str:
    return state if len(state) <= MAX_STATE_LENGTH else state[: MAX_STATE_LENGTH - 1] + "…"


def _listed(names: Iterable[str]) -> str:
    return capped(", ".join(names) or "none")
