"""The two frames that carry alarms and warnings. Each has the alarms first, then the warnings."""

from gateway.model import Alarm

_PYLONTECH_ALARMS = {
    1: Alarm.CHARGE_OVERVOLTAGE,
    2: Alarm.DISCHARGE_UNDERVOLTAGE,
    3: Alarm.CELL_OVERTEMPERATURE,
    4: Alarm.CELL_UNDERTEMPERATURE,
    7: Alarm.DISCHARGE_OVERCURRENT,
    8: Alarm.CHARGE_OVERCURRENT,
    11: Alarm.OTHER_FAULT,  # a system error, or lost contact with a pack
}
_PYLONTECH_WARNINGS = _PYLONTECH_ALARMS | {12: Alarm.OTHER_FAULT}  # Seplos: a failed cell

# Two bits for each. The first pair is the general flag, which accompanies any other.
_SMA_PAIRS = (
    Alarm.CHARGE_OVERVOLTAGE,
    Alarm.DISCHARGE_UNDERVOLTAGE,
    Alarm.CELL_OVERTEMPERATURE,
    Alarm.CELL_UNDERTEMPERATURE,
    Alarm.CHARGE_OVERTEMPERATURE,
    Alarm.CHARGE_UNDERTEMPERATURE,
    Alarm.DISCHARGE_OVERCURRENT,
    Alarm.CHARGE_OVERCURRENT,
    Alarm.OTHER_FAULT,  # the contactor
    Alarm.SHORT_CIRCUIT,
    Alarm.OTHER_FAULT,  # an internal fault
    Alarm.CELL_IMBALANCE,
)
_RAISED = 0b01
"""Healthy batteries send each of the other three values."""


def decode_alarms(pylontech: bytes, sma: bytes) -> dict[str, list[Alarm]]:
    """From 359 and 35A, either of which may be empty. A level that neither holds is left out."""
    levels = {}
    if pylontech or sma:
        levels["alarms"] = _level(_PYLONTECH_ALARMS, pylontech[:2], sma[:4])
    if pylontech[2:] or sma[4:]:
        levels["warnings"] = _level(_PYLONTECH_WARNINGS, pylontech[2:4], sma[4:])
    return levels


def _level(meanings: dict[int, Alarm], pylontech: bytes, sma: bytes) -> list[Alarm]:
    bits, pairs = int.from_bytes(pylontech, "little"), int.from_bytes(sma, "little")
    is_general, *flags = (pairs >> 2 * at & 0b11 == _RAISED for at in range(1 + len(_SMA_PAIRS)))
    named = {alarm for bit, alarm in meanings.items() if bits >> bit & 1}
    named |= {alarm for alarm, is_raised in zip(_SMA_PAIRS, flags, strict=True) if is_raised}
    return [Alarm.OTHER_FAULT] if is_general and not named else sorted(named)
