"""One vocabulary of alarms and warnings for all families."""

from collections.abc import Sequence
from enum import StrEnum, auto


class Alarm(StrEnum):
    """A condition. It is a warning while a threshold is crossed, an alarm once it has tripped."""

    CELL_OVERVOLTAGE = auto()
    CELL_UNDERVOLTAGE = auto()
    CELL_DEEP_UNDERVOLTAGE = auto()
    CELL_TOO_LOW_TO_CHARGE = auto()
    CELL_IMBALANCE = auto()
    PACK_OVERVOLTAGE = auto()
    PACK_UNDERVOLTAGE = auto()
    PORT_OVERVOLTAGE = auto()
    # For a BMS that does not say whether a cell or the pack reached its limit.
    CHARGE_OVERVOLTAGE = auto()
    DISCHARGE_UNDERVOLTAGE = auto()

    CHARGE_OVERCURRENT = auto()
    DISCHARGE_OVERCURRENT = auto()
    OVERCURRENT = auto()
    TRANSIENT_OVERCURRENT = auto()
    TRANSIENT_OVERCURRENT_LOCKOUT = auto()
    SHORT_CIRCUIT = auto()
    SHORT_CIRCUIT_LOCKOUT = auto()
    REVERSE_POLARITY = auto()
    SECONDARY_TRIP = auto()

    CHARGE_OVERTEMPERATURE = auto()
    CHARGE_UNDERTEMPERATURE = auto()
    DISCHARGE_OVERTEMPERATURE = auto()
    DISCHARGE_UNDERTEMPERATURE = auto()
    CELL_OVERTEMPERATURE = auto()
    CELL_UNDERTEMPERATURE = auto()
    AMBIENT_OVERTEMPERATURE = auto()
    AMBIENT_UNDERTEMPERATURE = auto()
    BOX_OVERTEMPERATURE = auto()
    MOSFET_OVERTEMPERATURE = auto()
    TEMPERATURE_IMBALANCE = auto()
    MOSFET_TEMPERATURE_IMBALANCE = auto()
    THERMAL_RUNAWAY = auto()

    LOW_SOC = auto()

    CELL_WIRE_OPEN = auto()
    CELL_COUNT_MISMATCH = auto()
    VOLTAGE_SENSOR_FAULT = auto()
    CURRENT_SENSOR_FAULT = auto()
    TEMPERATURE_SENSOR_FAULT = auto()
    FRONT_END_FAULT = auto()
    CHARGE_SWITCH_FAULT = auto()
    DISCHARGE_SWITCH_FAULT = auto()
    CURRENT_LIMITER_FAULT = auto()
    BUTTON_FAULT = auto()
    CONNECTION_FAULT = auto()
    STORAGE_FAULT = auto()
    CLOCK_FAULT = auto()
    CLOCK_NOT_SET = auto()
    VOLTAGE_NOT_CALIBRATED = auto()
    CURRENT_NOT_CALIBRATED = auto()
    ZERO_NOT_CALIBRATED = auto()
    OTHER_FAULT = auto()


def raised(bits: int, meanings: Sequence[Alarm | None]) -> list[Alarm]:
    """The alarms whose bits are set, each once. `meanings[0]` is the lowest bit's."""
    if not bits:
        return []
    return list(dict.fromkeys(a for bit, a in enumerate(meanings) if a and bits >> bit & 1))
