"""The parameter block that 47H reads and A1H rewrites whole."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

from gateway.model.setting import Setting
from gateway.model.values import Coded, Number, Switch, Value
from gateway.protocols.base.fields import require
from gateway.protocols.base.units import CENTIVOLTS, COUNT, MILLIVOLTS, PERCENT
from gateway.protocols.seplos.telemetry import KELVIN

BLOCK = "parameters"
SIZE = 169
MARKERS = {1: 60, 122: 27, 150: 8}
MODEL_AT = 159

_CELL = MILLIVOLTS.within(1, 4.5)
_PACK = CENTIVOLTS.within(8, 110)
_TEMPERATURE = Number("°C", 10, -40, 100, offset=KELVIN)
_MOSFET = _TEMPERATURE.within(0, 130)
_CHARGE = Number("A", 100, 1, 327.67, signed=True)
_DISCHARGE = replace(_CHARGE, scale=-100)
_CAPACITY = Number("Ah", 100, 1, 655.35)


def _small(unit: str, scale: int = 1) -> Number:
    return Number(unit, scale, high=255 / scale, size=1)


def _word(number: int, name: str, kind: Number) -> Setting:
    return Setting(name, 2 * number, kind, block=BLOCK)


def _byte(number: int, name: str, kind: Number) -> Setting:
    return Setting(name, 122 + number, kind, block=BLOCK)


def _limits(first: int, kind: Number, *names: str) -> Iterator[Setting]:
    """Each limit is followed by the value that releases it."""
    for index, name in enumerate(names):
        yield _word(first + 2 * index, name, kind)
        yield _word(first + 2 * index + 1, f"{name.removesuffix('_protection')}_release", kind)


def _window(first: int, kind: Number, high: str, low: str) -> Iterator[Setting]:
    warnings, protections = (f"{high}_warning", f"{low}_warning"), (high, low)
    return _limits(first, kind, *warnings, *(f"{name}_protection" for name in protections))


def _functions(number: int, names: str) -> Iterator[Setting]:
    """The bits of one switch byte, lowest first. `at` counts bits, not bytes."""
    for bit, function in enumerate(names.split()):
        name = function if function == "balancing" else f"{function}_enabled"
        note = _NOTES.get(function, "")
        yield Setting(name, (150 + number) * 8 + bit, Switch(), block=BLOCK, note=note)


_CUTS_LINK = "Can cut the gateway's link."
_NOTES = {
    "secondary_trip_protection": "On a V1.6 board this bit is fan cooling.",
    "display": _CUTS_LINK,
    "bluetooth": f"{_CUTS_LINK} On a V1.6 board this bit is the alarm contact.",
    "automatic_addressing": f"{_CUTS_LINK} On a V1.6 board this bit is the expansion contact.",
    "external_polling": f"{_CUTS_LINK} On a V1.6 board this bit is reserved.",
    "single_pack_1c_charging": "On a V1.6 board this bit is reserved.",
}

PARAMETERS = (
    *_window(1, _CELL, "cell_overvoltage", "cell_undervoltage"),
    _word(9, "balancing_start_voltage", _CELL),
    _word(10, "cell_too_low_to_charge_voltage", _CELL),
    *_window(11, _PACK, "pack_overvoltage", "pack_undervoltage"),
    *_limits(19, _PACK, "port_overvoltage_protection"),
    *_window(21, _TEMPERATURE, "charge_overtemperature", "charge_undertemperature"),
    *_window(29, _TEMPERATURE, "discharge_overtemperature", "discharge_undertemperature"),
    _word(37, "heater_start_temperature", _TEMPERATURE),
    _word(38, "heater_stop_temperature", _TEMPERATURE),
    *_window(39, _TEMPERATURE, "ambient_overtemperature", "ambient_undertemperature"),
    *_limits(47, _MOSFET, "mosfet_overtemperature_warning", "mosfet_overtemperature_protection"),
    *_limits(51, _CHARGE, "charge_overcurrent_warning"),
    *_limits(53, _DISCHARGE, "discharge_overcurrent_warning"),
    _word(55, "charge_overcurrent_protection", _CHARGE),
    _word(56, "discharge_overcurrent_protection", _DISCHARGE),
    _word(57, "transient_overcurrent_protection", _DISCHARGE),
    _word(58, "soft_start_delay", Number("s", 1000, 0, 10)),
    _word(59, "rated_capacity", _CAPACITY),
    replace(
        _word(60, "remaining_capacity", _CAPACITY.within(0, 655.35)),
        note="A stored starting value, not the live charge.",
    ),
    _byte(1, "cell_imbalance_protection", _small("V", 100)),
    _byte(2, "cell_imbalance_release", _small("V", 100)),
    _byte(3, "balancing_start_delta", _small("V", 1000)),
    _byte(4, "balancing_stop_delta", _small("V", 1000)),
    _byte(5, "static_balancing_time", _small("h")),
    _byte(6, "cell_count", replace(COUNT, low=4, high=32, size=1)),
    _byte(7, "charge_overcurrent_delay", _small("s")),
    _byte(8, "discharge_overcurrent_delay", _small("s")),
    _byte(9, "transient_overcurrent_delay", _small("s", 1000)),
    _byte(10, "overcurrent_release_delay", _small("s")),
    _byte(11, "overcurrent_release_count", _small("")),
    _byte(12, "current_limiter_delay", _small("min")),
    _byte(13, "charge_activation_delay", _small("min")),
    _byte(14, "charge_activation_interval", _small("h")),
    _byte(15, "charge_activation_count", _small("")),
    _byte(16, "working_log_interval", _small("min")),
    _byte(17, "standby_log_interval", _small("min")),
    _byte(18, "standby_shutdown_delay", _small("h")),
    _byte(19, "low_soc_warning", PERCENT),
    _byte(20, "low_soc_protection", PERCENT),
    _byte(21, "top_up_soc", PERCENT),
    _byte(22, "cycle_threshold", PERCENT),
    _byte(23, "connection_fault_resistance", _small("mΩ", 10)),
    _byte(24, "compensation_1_cell", _small("").within(0, 32)),
    _byte(25, "compensation_1_resistance", _small("mΩ", 10)),
    _byte(26, "compensation_2_cell", _small("").within(0, 32)),
    _byte(27, "compensation_2_resistance", _small("mΩ", 10)),
    *_functions(
        1,
        """voltage_sensor_fault_detection temperature_sensor_fault_detection
        current_sensor_fault_detection button_fault_detection cell_imbalance_protection
        charge_switch_fault_detection discharge_switch_fault_detection
        current_limiter_fault_detection""",
    ),
    *_functions(
        2,
        """cell_overvoltage_warning cell_overvoltage_protection
        cell_undervoltage_warning cell_undervoltage_protection
        pack_overvoltage_warning pack_overvoltage_protection
        pack_undervoltage_warning pack_undervoltage_protection""",
    ),
    *_functions(
        3,
        """charge_overtemperature_warning charge_overtemperature_protection
        charge_undertemperature_warning charge_undertemperature_protection
        discharge_overtemperature_warning discharge_overtemperature_protection
        discharge_undertemperature_warning discharge_undertemperature_protection""",
    ),
    *_functions(
        4,
        """ambient_overtemperature_warning ambient_overtemperature_protection
        ambient_undertemperature_warning ambient_undertemperature_protection
        mosfet_overtemperature_protection mosfet_overtemperature_warning
        cold_heating secondary_trip_protection""",
    ),
    *_functions(
        5,
        """charge_overcurrent_warning charge_overcurrent_protection
        discharge_overcurrent_warning discharge_overcurrent_protection
        transient_overcurrent_protection short_circuit_protection
        transient_overcurrent_lockout short_circuit_lockout""",
    ),
    *_functions(
        6,
        """port_overvoltage_protection top_up low_soc_warning low_soc_protection
        cell_too_low_to_charge_protection reverse_polarity_protection
        connection_fault_detection soft_start""",
    ),
    *_functions(
        7,
        """balancing static_balancing balancing_time_limit balancing_temperature_protection
        automatic_charge_activation manual_charge_activation
        active_current_limit passive_current_limit""",
    ),
    *_functions(
        8,
        """button_shutdown standby_shutdown history display
        bluetooth automatic_addressing external_polling single_pack_1c_charging""",
    ),
)


def checked(block: bytes) -> bytes:
    """The block, if its markers are right. A valid frame may hold another command's reply."""
    is_marked = len(block) == SIZE and all(block[at] == count for at, count in MARKERS.items())
    require(is_marked, "it is not a parameter block")
    return block


def decode_parameters(block: bytes) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for setting in PARAMETERS:
        if isinstance(kind := setting.kind, Number):
            raw = int.from_bytes(block[setting.at : setting.at + kind.size], signed=kind.signed)
            values[setting.name] = kind.decode(raw)
        else:
            values[setting.name] = bool(block[setting.at // 8] >> setting.at % 8 & 1)
    return values


def with_changes(block: bytes, changes: Mapping[Setting, Value]) -> bytes:
    changed = bytearray(block)
    for setting, value in changes.items():
        raw = cast("Coded", setting.kind).encode(value)
        if isinstance(kind := setting.kind, Number):
            changed[setting.at : setting.at + kind.size] = raw.to_bytes(
                kind.size, signed=kind.signed
            )
        else:
            at, bit = divmod(setting.at, 8)
            changed[at] = changed[at] & ~(1 << bit) | raw << bit
    return bytes(changed)
