"""What Home Assistant shows of a reading."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

from gateway.model import Reading

Options = dict[str, Any]

MAX_STATE_LENGTH = 255


class Pace(StrEnum):
    """How often a value is updated. Each pace has its own topic."""

    LIVE = auto()
    DETAIL = auto()
    FLAGS = auto()


@dataclass(frozen=True)
class Sensor:
    name: str
    pace: Pace
    options: Options


def _measured(unit: str, device_class: str | None, precision: int) -> Options:
    options = {"unit_of_measurement": unit, "suggested_display_precision": precision}
    classes = {"state_class": "measurement"} | (
        {"device_class": device_class} if device_class else {}
    )
    return options | classes


# JSON's true renders as True in a template, and matches no default payload.
BINARY: Options = {"platform": "binary_sensor", "payload_on": "True", "payload_off": "False"}
DIAGNOSTIC: Options = {"entity_category": "diagnostic"}
RARELY_WANTED: Options = {"enabled_by_default": False}

_COUNTER: Options = {"state_class": "total_increasing"}
_VOLTS = _measured("V", "voltage", 2)
_CELL = _measured("V", "voltage", 3) | DIAGNOSTIC
_CELSIUS = _measured("°C", "temperature", 1)
_CHARGE = _measured("Ah", None, 1) | {"icon": "mdi:battery-outline"}
_ENERGY = _measured("kWh", "energy", 3) | _COUNTER
_RARE = DIAGNOSTIC | RARELY_WANTED
_STATUS = {"device_class": "enum", "options": ["charging", "discharging", "idle"]}
_LIVE, _DETAIL, _FLAGS = Pace

_SENSORS = {
    "voltage": Sensor("Voltage", _LIVE, _VOLTS),
    "current": Sensor("Current", _LIVE, _measured("A", "current", 2)),
    "power": Sensor("Power", _LIVE, _measured("W", "power", 0)),
    "soc": Sensor("State of charge", _LIVE, _measured("%", "battery", 0)),
    "status": Sensor("Status", _LIVE, _STATUS),
    "energy_in": Sensor("Energy in", _DETAIL, _ENERGY),
    "energy_out": Sensor("Energy out", _DETAIL, _ENERGY),
    "remaining_capacity": Sensor("Remaining capacity", _DETAIL, _CHARGE),
    "full_capacity": Sensor("Full capacity", _DETAIL, _CHARGE | DIAGNOSTIC),
    "rated_capacity": Sensor("Rated capacity", _DETAIL, _CHARGE | _RARE),
    "soh": Sensor("State of health", _DETAIL, _measured("%", None, 0) | DIAGNOSTIC),
    "cycles": Sensor("Cycles", _DETAIL, _COUNTER | DIAGNOSTIC | {"icon": "mdi:battery-sync"}),
    "cell_min": Sensor("Lowest cell", _DETAIL, _CELL),
    "cell_max": Sensor("Highest cell", _DETAIL, _CELL),
    "cell_delta": Sensor("Cell spread", _DETAIL, _CELL),
    "cell_min_number": Sensor("Lowest cell number", _DETAIL, _RARE),
    "cell_max_number": Sensor("Highest cell number", _DETAIL, _RARE),
    "mosfet_temperature": Sensor("MOSFET temperature", _DETAIL, _CELSIUS | DIAGNOSTIC),
    "ambient_temperature": Sensor("Ambient temperature", _DETAIL, _CELSIUS | DIAGNOSTIC),
    # A balancer may start and stop every second, so it is no flag.
    "balancing": Sensor("Balancing", _DETAIL, BINARY | DIAGNOSTIC | {"device_class": "running"}),
    "charge_enabled": Sensor("Charge enabled", _FLAGS, BINARY),
    "discharge_enabled": Sensor("Discharge enabled", _FLAGS, BINARY),
    "problem": Sensor("Problem", _FLAGS, BINARY | {"device_class": "problem"}),
    "alarms": Sensor("Alarms", _FLAGS, {"icon": "mdi:alert"}),
    "warnings": Sensor("Warnings", _FLAGS, {"icon": "mdi:alert-outline"}),
    # From `extra`
    "channel_enabled": Sensor("Channel enabled", _FLAGS, BINARY),
    "heater_enabled": Sensor("Heater enabled", _FLAGS, BINARY | _RARE),
    "current_limiter_enabled": Sensor("Current limiter enabled", _FLAGS, BINARY | _RARE),
    "missing_members": Sensor("Missing packs", _FLAGS, {"icon": "mdi:battery-unknown"}),
    "last_protection": Sensor("Last protection", _FLAGS, DIAGNOSTIC),
    "port_voltage": Sensor("Port voltage", _DETAIL, _VOLTS | _RARE),
    "temperature_min": Sensor("Lowest temperature", _DETAIL, _CELSIUS),
    "temperature_max": Sensor("Highest temperature", _DETAIL, _CELSIUS),
    "cell_min_pack": Sensor("Lowest cell pack", _DETAIL, DIAGNOSTIC),
    "cell_max_pack": Sensor("Highest cell pack", _DETAIL, DIAGNOSTIC),
    "lifetime_discharge": Sensor("Lifetime discharge", _DETAIL, _CHARGE | _COUNTER | _RARE),
    "cycled_capacity": Sensor("Cycled capacity", _DETAIL, _CHARGE | _COUNTER | _RARE),
}
_KEYS = {pace: [key for key, sensor in _SENSORS.items() if sensor.pace is pace] for pace in Pace}
_LISTS = ("alarms", "warnings", "missing_members")
_EXTRA_FLAGS = [key for key in _KEYS[Pace.FLAGS] if key != "problem" and not hasattr(Reading, key)]


def sensor(key: str) -> Sensor:
    kind, _, number = key.partition("_")
    if not number.isdigit():
        return _SENSORS[key]
    return Sensor(f"{kind.capitalize()} {number}", _DETAIL, _CELL if kind == "cell" else _CELSIUS)


def is_cell(key: str) -> bool:
    return key.removeprefix("cell_").isdigit()


def flags_of(reading: Reading) -> tuple[object, ...]:
    """A cheap fingerprint that differs whenever `values(reading, Pace.FLAGS)` does."""
    switches = reading.charge_enabled, reading.discharge_enabled
    return *switches, reading.alarms, reading.warnings, *map(reading.extra.get, _EXTRA_FLAGS)


def values(reading: Reading, pace: Pace) -> dict[str, Any]:
    """The payload of one topic. What the BMS does not report is left out."""
    found = {key: getattr(reading, key, reading.extra.get(key)) for key in _KEYS[pace]}
    if pace is Pace.DETAIL:
        found |= {f"cell_{n}": volts for n, volts in enumerate(reading.cell_voltages or (), 1)}
        found |= {f"temperature_{n}": t for n, t in enumerate(reading.temperatures or (), 1)}
    if pace is Pace.FLAGS:
        found["problem"] = None if reading.alarms is None else bool(reading.alarms)
        found |= {key: _listed(names) for key in _LISTS if (names := found[key]) is not None}
    return {key: value for key, value in found.items() if value is not None}


def capped(state: str) -> str:
    return state if len(state) <= MAX_STATE_LENGTH else state[: MAX_STATE_LENGTH - 1] + "…"


def _listed(names: Iterable[str]) -> str:
    return capped(", ".join(names) or "none")
