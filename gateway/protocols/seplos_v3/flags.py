"""What the coils of PIC and EIC mean. EIC is the last ten bytes of PIC, for the whole bank."""

from typing import Any

from gateway.model import Alarm
from gateway.protocols.base.fields import Fields

_STATES = ("discharging", "charging", "float", "full", "standby", "off")
_BALANCER_STATES = ("on", "static", "timed_out", "temperature_limit")

# By PIC's byte and bit. Each of these has a warning, and the protection in the next bit.
_WARNING_THEN_ALARM = {
    (9, 0): Alarm.CELL_OVERVOLTAGE,
    (9, 2): Alarm.CELL_UNDERVOLTAGE,
    (9, 4): Alarm.PACK_OVERVOLTAGE,
    (9, 6): Alarm.PACK_UNDERVOLTAGE,
    (10, 0): Alarm.CHARGE_OVERTEMPERATURE,
    (10, 2): Alarm.CHARGE_UNDERTEMPERATURE,
    (10, 4): Alarm.DISCHARGE_OVERTEMPERATURE,
    (10, 6): Alarm.DISCHARGE_UNDERTEMPERATURE,
    (11, 0): Alarm.AMBIENT_OVERTEMPERATURE,
    (11, 2): Alarm.AMBIENT_UNDERTEMPERATURE,
    (11, 4): Alarm.MOSFET_OVERTEMPERATURE,
    (12, 0): Alarm.CHARGE_OVERCURRENT,
    (12, 3): Alarm.DISCHARGE_OVERCURRENT,
    (14, 2): Alarm.LOW_SOC,
}
_WARNINGS = _WARNING_THEN_ALARM | {
    (13, 6): Alarm.ZERO_NOT_CALIBRATED,
    (14, 4): Alarm.CELL_IMBALANCE,
    (16, 4): Alarm.OTHER_FAULT,
}
_ALARMS = {(byte, bit + 1): alarm for (byte, bit), alarm in _WARNING_THEN_ALARM.items()} | {
    (12, 2): Alarm.CHARGE_OVERCURRENT,  # the fast, second-level trip
    (12, 5): Alarm.TRANSIENT_OVERCURRENT,
    (12, 6): Alarm.SHORT_CIRCUIT,
    (13, 0): Alarm.SHORT_CIRCUIT_LOCKOUT,
    (13, 1): Alarm.REVERSE_POLARITY,
    (13, 2): Alarm.TRANSIENT_OVERCURRENT_LOCKOUT,
    (13, 3): Alarm.TRANSIENT_OVERCURRENT_LOCKOUT,
    (17, 0): Alarm.TEMPERATURE_SENSOR_FAULT,
    (17, 1): Alarm.FRONT_END_FAULT,
    (17, 2): Alarm.CHARGE_SWITCH_FAULT,
    (17, 3): Alarm.DISCHARGE_SWITCH_FAULT,
    (17, 4): Alarm.CELL_IMBALANCE,
    (17, 5): Alarm.CELL_WIRE_OPEN,
    (17, 6): Alarm.BUTTON_FAULT,
    (17, 7): Alarm.OTHER_FAULT,  # the aerosol fire extinguisher has gone off
}
STATE_BYTE, SWITCH_BYTE, _BALANCER_BYTE = 8, 15, 16
_FLAGS = {
    "heating_requested": (11, 6),
    "discharge_enabled": (SWITCH_BYTE, 0),
    "charge_enabled": (SWITCH_BYTE, 1),
    "current_limiter_enabled": (SWITCH_BYTE, 2),
    "heater_enabled": (SWITCH_BYTE, 3),
}


def pack_flags(pic: bytes) -> dict[str, Any]:
    fields = Fields(pic)
    low_cells, high_cells = fields.bitmap(16), fields.bitmap(16)
    cold_probes, hot_probes = fields.bitmap(8), fields.bitmap(8)
    return _common_flags(pic) | {
        "balancing_cells": fields.bitmap(16),
        "cell_alarms": _levels(low_cells, high_cells),
        "temperature_alarms": _levels(cold_probes, hot_probes),
    }


def bank_flags(eic: bytes) -> dict[str, Any]:
    return _common_flags(bytes(STATE_BYTE) + eic)


def _common_flags(pic: bytes) -> dict[str, Any]:
    def raised(meanings: dict[tuple[int, int], Alarm]) -> list[Alarm]:
        return sorted({alarm for (byte, bit), alarm in meanings.items() if pic[byte] >> bit & 1})

    def states(byte: int, names: tuple[str, ...]) -> list[str]:
        return [name for bit, name in enumerate(names) if pic[byte] >> bit & 1]

    return {
        "alarms": raised(_ALARMS),
        "warnings": raised(_WARNINGS),
        "state": states(STATE_BYTE, _STATES),
        "balancer": states(_BALANCER_BYTE, _BALANCER_STATES),
        **{name: bool(pic[byte] >> bit & 1) for name, (byte, bit) in _FLAGS.items()},
        "flag_bytes": list(pic[STATE_BYTE:]),
    }


def _levels(low: list[int], high: list[int]) -> dict[str, str]:
    return {str(number): "low" for number in low} | {str(number): "high" for number in high}
