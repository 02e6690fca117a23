"""What a PACE's flags (44H) mean."""

from gateway.model import Alarm, Reading
from gateway.model.alarms import raised
from gateway.model.quantities import Measure, Pace, Quantity, Rank
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import Codes
from gateway.protocols.base.fields import Fields
from gateway.protocols.pace.telemetry import PROBES_WITH_BOARD, PackRecords, by_pack

QUANTITIES = (Quantity("full", "Fully charged", Measure.FLAG, Pace.FLAGS, Rank.DIAGNOSTIC),)
# Tails of 12 to 17 bytes are known. From byte 12 on, firmwares disagree on the meaning.
_TAIL_SIZES = range(12, 25)
_SWITCHES_AT, _CONTROLS_AT = 5, 6

_VOLTAGES_AND_CURRENTS = (
    Alarm.CELL_OVERVOLTAGE,
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.PACK_OVERVOLTAGE,
    Alarm.PACK_UNDERVOLTAGE,
    Alarm.CHARGE_OVERCURRENT,
    Alarm.DISCHARGE_OVERCURRENT,
)
_CELL_TEMPERATURES = (
    Alarm.CHARGE_OVERTEMPERATURE,
    Alarm.DISCHARGE_OVERTEMPERATURE,
    Alarm.CHARGE_UNDERTEMPERATURE,
    Alarm.DISCHARGE_UNDERTEMPERATURE,
)
_AMBIENT = (Alarm.AMBIENT_OVERTEMPERATURE, Alarm.AMBIENT_UNDERTEMPERATURE)
# By the byte of the tail, from bit 0.
_ALARMS = {
    3: (*_VOLTAGES_AND_CURRENTS, Alarm.SHORT_CIRCUIT, Alarm.PORT_OVERVOLTAGE),
    4: (*_CELL_TEMPERATURES, Alarm.MOSFET_OVERTEMPERATURE, *_AMBIENT),  # bit 7 is "full"
    5: (None, None, None, None, Alarm.REVERSE_POLARITY),
    7: (
        Alarm.CHARGE_SWITCH_FAULT,
        Alarm.DISCHARGE_SWITCH_FAULT,
        Alarm.TEMPERATURE_SENSOR_FAULT,
        Alarm.OTHER_FAULT,  # communication
        Alarm.OTHER_FAULT,  # a cell
        Alarm.FRONT_END_FAULT,
        Alarm.CURRENT_LIMITER_FAULT,
        Alarm.OTHER_FAULT,  # the heater
    ),
}
_WARNINGS = {
    10: _VOLTAGES_AND_CURRENTS,
    11: (*_CELL_TEMPERATURES, *_AMBIENT, Alarm.MOSFET_OVERTEMPERATURE, Alarm.LOW_SOC),
}
# The byte and the bit of each normal state.
_STATES = {
    "full": (4, 7),
    "current_limiter_enabled": (5, 0),
    "charger_present": (5, 5),
    "heater_enabled": (5, 7),
    "charge_forced_off": (6, 1),
    "discharge_forced_off": (6, 2),
}


def decode_codes(reply: Envelope, *, asked_all: bool = False) -> PackRecords[Codes]:
    return by_pack(reply, Codes.read, _TAIL_SIZES, asked_all=asked_all)


def decode_flags(codes: Codes) -> Reading:
    """The part of a reading that the flags give."""
    tail = codes.tail
    alarms, warnings = (
        list(dict.fromkeys(each for at, bits in table.items() for each in raised(tail[at], bits)))
        for table in (_ALARMS, _WARNINGS)
    )
    probe_names: list[object] = [*range(1, len(codes.probes) + 1)]
    if len(probe_names) == PROBES_WITH_BOARD:
        probe_names[-2:] = "mosfet", "ambient"
    states = {name: bool(tail[at] >> bit & 1) for name, (at, bit) in _STATES.items()}
    switches = decode_switches(tail[_SWITCHES_AT])
    return Reading(
        charge_enabled=switches.charge_enabled,
        discharge_enabled=switches.discharge_enabled,
        balancing_cells=Fields(tail[8:]).bitmap(16),
        alarms=alarms,
        warnings=warnings,
        extra=states | codes.as_extra(probe_names),
    )


def decode_switches(bits: int) -> Reading:
    """The byte that says what conducts. It is also the reply to a switch command."""
    return Reading(charge_enabled=bool(bits & 0x02), discharge_enabled=bool(bits & 0x04))


def control_byte(codes: Codes) -> int:
    return codes.tail[_CONTROLS_AT]
