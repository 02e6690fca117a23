"""Live values, from a whole TOPBMS broadcast."""

from collections.abc import Iterator

from gateway.model import Alarm, Reading
from gateway.model.alarms import raised
from gateway.protocols.base.fields import require
from gateway.protocols.topbms.groups import CELL_COUNT, CURRENT, STATUS, Groups, cell_groups

BALANCING, CHARGING, CHANNEL_ON, HOST_BELOW_ZERO = 0x20, 0x40, 0x80, 0x100
_DISCHARGE_ON = 0x01
_CHARGE_ON = 0x12  # the document says 0x10 and the vendor's app 0x02
_ALARMS = (
    Alarm.CELL_OVERTEMPERATURE,
    Alarm.CELL_OVERVOLTAGE,
    Alarm.CELL_COUNT_MISMATCH,
    Alarm.OVERCURRENT,
    Alarm.CELL_UNDERVOLTAGE,
)
_PROTECTIONS = {
    0: "none",
    1: Alarm.OVERCURRENT,
    2: Alarm.CELL_UNDERVOLTAGE,
    3: Alarm.CELL_OVERVOLTAGE,
    4: Alarm.CELL_OVERTEMPERATURE,
    5: Alarm.CELL_COUNT_MISMATCH,
    6: Alarm.CHARGE_SWITCH_FAULT,
    7: Alarm.DISCHARGE_SWITCH_FAULT,
    8: "undervoltage_shutdown",
    9: Alarm.CELL_IMBALANCE,
    10: Alarm.CELL_UNDERTEMPERATURE,
}
# For each probe: its group and word, then the group and mask of its sign.
PROBES = (
    *(
        (first + later, word, first, sign)
        for first in (0x47, 0x4A)
        for later, word, sign in ((0, 1, 0x80), (1, 0, 0x20), (1, 2, 0x08), (2, 1, 0x02))
    ),
    *((0x4D + (n + 1) // 3, (n + 1) % 3, 0x4D, 0x80 >> n) for n in range(8)),
)


def decode_reading(groups: Groups) -> Reading:
    voltage, current, _, _ = groups[CURRENT]
    used, soc, charged, _ = groups[0x04]
    host, status, _, _ = groups[STATUS]
    switches = groups[0x51][3] if 0x51 in groups else None
    count, capacity = groups[CELL_COUNT][0], groups[0x01][2] / 10
    require(soc <= 100, "its state of charge is over 100 %")
    cells = [cell / 1000 for number in cell_groups(count) for cell in groups[number][:3]]
    return Reading(
        voltage=voltage / 10,
        current=(current if status & CHARGING else -current) / 10,
        soc=soc,
        remaining_capacity=groups[0x05][2] / 10,
        full_capacity=capacity,
        rated_capacity=capacity,
        cell_voltages=cells[:count],
        temperatures=[
            _celsius(groups[number][word], groups[signs][0] & mask)
            if number in groups and signs in groups
            else None
            for number, word, signs, mask in PROBES
        ],
        mosfet_temperature=_celsius(host, status & HOST_BELOW_ZERO),
        charge_enabled=None if switches is None else bool(switches & _CHARGE_ON),
        discharge_enabled=None if switches is None else bool(switches & _DISCHARGE_ON),
        balancing=bool(status & BALANCING),
        alarms=raised(status, _ALARMS),
        extra={
            "channel_enabled": bool(status & CHANNEL_ON),
            "used_capacity": used / 10,
            "charged_capacity_raw": charged,
            "status_bits": status,
            **dict(_optional_extras(groups)),
        },
    )


def _optional_extras(groups: Groups) -> Iterator[tuple[str, float | str]]:
    if group := groups.get(0x50):
        yield "last_protection_cell", group[2]
    if group := groups.get(0x51):
        yield "balancing_reference_voltage", group[0] / 1000
    if group := groups.get(0x52):
        yield "lifetime_discharge", group[0] << 16 | group[1]
    if group := groups.get(0x53):  # a latched record, not a live alarm
        yield "last_protection", str(_PROTECTIONS.get(group[3], f"code_{group[3]}"))


def _celsius(tenths: int, below_zero: int) -> float | None:
    """An absent probe reads zero, and so cannot be told from one at freezing point."""
    return (-tenths if below_zero else tenths) / 10 if tenths else None
