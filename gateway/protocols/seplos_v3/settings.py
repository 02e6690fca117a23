"""The settings in SPA, one a register, and the function switches in SFA, one a coil."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from gateway.model import Setting, Value
from gateway.model.values import Number, Switch
from gateway.protocols.base.units import CENTIVOLTS, COUNT, MILLIVOLTS
from gateway.protocols.seplos_v3.blocks import COILS, SFA, Block
from gateway.protocols.seplos_v3.telemetry import (
    CAPACITY,
    KELVIN,
    MAX_CELLS,
    PERMILLE,
    number_at,
    registers_in,
)

_CELL = MILLIVOLTS.within(1, 4.5)
_PACK = CENTIVOLTS.within(8, 72)
_TEMPERATURE = KELVIN.within(-40, 120)
_CHARGE = Number("A", high=1000, signed=True)
_DISCHARGE = replace(_CHARGE, scale=-1)
_TENTHS = Number("s", 10, high=6553.5)
_MILLISECONDS = Number("s", 1000, high=65.535)
_CAPACITY = CAPACITY.within(1, 655.35)
_CELL_NUMBER = COUNT.within(0, MAX_CELLS)
_MILLIOHMS = Number("mΩ")


def _run(first: int, kind: Number, names: str) -> Iterator[Setting]:
    """Settings in consecutive registers."""
    return (Setting(name, at, kind) for at, name in enumerate(names.split(), first))


def _thresholds(first: int, kind: Number, *conditions: str) -> Iterator[Setting]:
    """Four registers for each condition. A release comes before its threshold."""
    suffixes = "warning_release", "warning", "release", "protection"
    return _run(first, kind, " ".join(f"{each}_{end}" for each in conditions for end in suffixes))


def _overcurrent(first: int, kind: Number, condition: str, surge: str) -> Iterator[Setting]:
    names = f"{condition}_warning_release {condition}_warning {condition}_protection"
    yield from _run(first, kind, names)
    yield Setting(f"{condition}_delay", first + 3, _TENTHS)
    yield Setting(f"{surge}_protection", first + 4, kind)
    yield Setting(f"{surge}_delay", first + 5, _MILLISECONDS)


def _hidden(name: str, at: int, kind: Number) -> Setting:
    """The vendor's program does not offer it, so neither do we."""
    return Setting(name, at, kind, writable=False)


PARAMETERS = (
    _hidden("temperature_sensor_count", 0x1300, COUNT),
    Setting("cell_count", 0x1301, COUNT.within(4, MAX_CELLS)),
    *_thresholds(0x1302, _PACK, "pack_overvoltage", "pack_undervoltage"),
    *_thresholds(0x130A, _CELL, "cell_overvoltage", "cell_undervoltage"),
    Setting("cell_too_low_to_charge_voltage", 0x1312, _CELL),
    *_run(0x1313, MILLIVOLTS, "cell_imbalance_protection cell_imbalance_release"),
    *_overcurrent(0x1315, _CHARGE, "charge_overcurrent", "transient_charge_overcurrent"),
    *_overcurrent(0x131B, _DISCHARGE, "discharge_overcurrent", "transient_overcurrent"),
    _hidden("short_circuit_protection", 0x1321, _DISCHARGE),
    _hidden("short_circuit_delay", 0x1322, Number("s", 1_000_000)),
    Setting("overcurrent_release_delay", 0x1323, _TENTHS),
    Setting("overcurrent_release_count", 0x1324, COUNT),
    Setting("current_limiter_duration", 0x1325, _TENTHS),
    Setting("pulse_current", 0x1326, _CHARGE),
    Setting("pulse_time", 0x1327, _TENTHS),
    _hidden("float_lock_voltage", 0x1328, _CELL),
    _hidden("float_release_voltage", 0x1329, _CELL),
    _hidden("float_lock_current", 0x132A, Number("A", 1000)),
    *_run(0x132B, PERMILLE, "precharge_short_circuit_level precharge_done_level"),
    Setting("precharge_fault_level", 0x132D, PERMILLE),
    Setting("precharge_timeout", 0x132E, _TENTHS),
    *_thresholds(0x132F, _TEMPERATURE, "charge_overtemperature", "charge_undertemperature"),
    *_thresholds(0x1337, _TEMPERATURE, "discharge_overtemperature", "discharge_undertemperature"),
    *_thresholds(0x133F, _TEMPERATURE, "ambient_overtemperature", "ambient_undertemperature"),
    *_thresholds(0x1347, _TEMPERATURE, "mosfet_overtemperature"),
    *_run(0x134B, _TEMPERATURE, "heater_stop_temperature heater_start_temperature"),
    *_run(0x134D, _TEMPERATURE, "balancing_max_temperature balancing_min_temperature"),
    Setting("static_balancing_time", 0x134F, Number("h")),
    Setting("balancing_start_voltage", 0x1350, _CELL),
    *_run(0x1351, MILLIVOLTS, "balancing_start_delta balancing_stop_delta"),
    *_run(0x1353, PERMILLE, "top_up_soc low_soc_warning_release low_soc_warning"),
    *_run(0x1356, PERMILLE, "low_soc_release low_soc_protection"),
    Setting("rated_capacity", 0x1358, _CAPACITY),
    # These two are the live values, so copying or restoring them would move the state of charge.
    Setting("full_capacity", 0x1359, _CAPACITY, learned=True, drift=0.01),
    Setting("remaining_capacity", 0x135A, _CAPACITY.within(0, 655.35), drift=0.2),
    Setting("standby_shutdown_delay", 0x135B, Number("h")),
    Setting("forced_output_delay", 0x135C, _TENTHS),
    Setting("forced_output_interval", 0x135D, Number("min")),
    Setting("forced_output_count", 0x135E, COUNT),
    Setting("compensation_1_cell", 0x135F, _CELL_NUMBER),
    Setting("compensation_1_resistance", 0x1360, _MILLIOHMS),
    Setting("compensation_2_cell", 0x1361, _CELL_NUMBER),
    Setting("compensation_2_resistance", 0x1362, _MILLIOHMS),
    *_run(0x1363, MILLIVOLTS, "cell_imbalance_warning cell_imbalance_warning_release"),
    Setting("charge_voltage_limit", 0x1365, _PACK),
    Setting("charge_current_limit", 0x1366, _CHARGE),
    Setting("discharge_current_limit", 0x1367, _DISCHARGE),
    _hidden("inverter_protocol", 0x1368, COUNT),
    _hidden("current_correction", 0x1369, COUNT),
)

# One text for each byte, lowest bit first.
_FUNCTIONS = (
    """cell_overvoltage_warning cell_overvoltage_protection cell_undervoltage_warning
    cell_undervoltage_protection pack_overvoltage_warning pack_overvoltage_protection
    pack_undervoltage_warning pack_undervoltage_protection""",
    """charge_overtemperature_warning charge_overtemperature_protection
    charge_undertemperature_warning charge_undertemperature_protection
    discharge_overtemperature_warning discharge_overtemperature_protection
    discharge_undertemperature_warning discharge_undertemperature_protection""",
    """ambient_overtemperature_warning ambient_overtemperature_protection
    ambient_undertemperature_warning ambient_undertemperature_protection
    mosfet_overtemperature_warning mosfet_overtemperature_protection cold_heating
    cell_too_low_to_charge_protection""",
    "forced_output cooling idle_leds",
    """charge_overcurrent_warning charge_overcurrent_protection
    transient_charge_overcurrent_protection discharge_overcurrent_warning
    discharge_overcurrent_protection transient_overcurrent_protection short_circuit_protection""",
    """short_circuit_lockout reverse_polarity_protection transient_charge_overcurrent_lockout
    transient_overcurrent_lockout""",
    """low_soc_warning top_up external_switch standby_shutdown history low_soc_protection
    active_current_limit passive_current_limit""",
    "balancing static_balancing balancing_time_limit balancing_temperature_protection",
    """buzzer display manual_forced_output automatic_forced_output undervoltage_recovery
    aerosol_detection aerosol_normally_open current_temperature_compensation""",
    """temperature_sensor_fault_detection front_end_fault_detection charge_switch_fault_detection
    discharge_switch_fault_detection cell_imbalance_protection cell_wire_open_detection
    button_fault_detection""",
)
# No program is known to write these, so they are only read.
SWITCHES = tuple(
    Setting(
        name if name == "balancing" else f"{name}_enabled",
        SFA.start + 8 * byte + bit,
        Switch(),
        writable=False,
    )
    for byte, names in enumerate(_FUNCTIONS)
    for bit, name in enumerate(names.split())
)
SETTINGS = (*PARAMETERS, *SWITCHES)
WRITABLE_REGISTERS = frozenset(setting.at for setting in PARAMETERS if setting.writable)


def decode_settings(block: Block, data: bytes) -> dict[str, Value]:
    """The settings that this part of SPA or SFA holds."""
    if block.function == COILS:
        bits = int.from_bytes(data, "little")
        held = (each for each in SWITCHES if block.holds(COILS, each.at))
        return {each.name: bool(bits >> (each.at - block.start) & 1) for each in held}
    registers = registers_in(block, data)
    return {
        each.name: number
        for each in PARAMETERS
        if (number := number_at(registers, each.at, _number(each))) is not None
    }


def encode_setting(setting: Setting, value: Value) -> bytes:
    kind = _number(setting)
    return kind.encode(value).to_bytes(kind.size, signed=kind.signed)


def _number(setting: Setting) -> Number:
    return cast("Number", setting.kind)
