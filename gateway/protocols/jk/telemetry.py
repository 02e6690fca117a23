"""Live values and identity, from JK's registers."""

import re
import struct
from functools import lru_cache

from gateway.model import Alarm, DeviceInfo, Reading
from gateway.model.alarms import raised
from gateway.protocols.base.fields import require, text
from gateway.protocols.jk.registers import CELLS, CURRENT_ENCODING, FIRMWARE, Registers

_WARNINGS = (Alarm.LOW_SOC,)
_ALARMS = (
    None,
    Alarm.MOSFET_OVERTEMPERATURE,
    Alarm.CHARGE_OVERVOLTAGE,
    Alarm.DISCHARGE_UNDERVOLTAGE,
    Alarm.CELL_OVERTEMPERATURE,
    Alarm.CHARGE_OVERCURRENT,
    Alarm.DISCHARGE_OVERCURRENT,
    Alarm.CELL_IMBALANCE,
    Alarm.BOX_OVERTEMPERATURE,
    Alarm.CHARGE_UNDERTEMPERATURE,
    Alarm.CELL_OVERVOLTAGE,
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.FRONT_END_FAULT,
    Alarm.FRONT_END_FAULT,
)
_VERSIONS = re.compile(rb"H?(.+?)_+S((\d+)\.(\d\d?)[^_]*)_*")
# Before it, the low byte of each four-byte counter is lost: 280 Ah reads 256.
_FIRST_WHOLE_COUNTERS = (10, 10)


def decode_reading(registers: Registers) -> Reading:
    def number(register: int) -> int | None:
        return int.from_bytes(registers[register]) if register in registers else None

    voltage, soc, alarms, state = number(0x83), number(0x85), number(0x8B), number(0x8C)
    require(CELLS in registers and voltage is not None, "it has no cell or pack voltage")
    require(soc is None or soc <= 100, "its state of charge is over 100 %")
    cells = _cells(registers[CELLS])
    require(number(0x8A) in {None, len(cells)}, "its cell count does not match its cells")
    has_whole_counters = _has_whole_counters(registers.get(FIRMWARE, b""))

    def flag(bit: int) -> bool | None:
        return None if state is None else bool(state >> bit & 1)

    return Reading(
        voltage=(voltage or 0) / 100,
        current=_current(registers),
        soc=soc,
        full_capacity=(number(0xB9) or None) if has_whole_counters else None,
        rated_capacity=number(0xAA),
        cycles=number(0x87),
        cell_voltages=cells,
        temperatures=[_temperature(number(0x81)), _temperature(number(0x82))],
        mosfet_temperature=_temperature(number(0x80)),
        charge_enabled=flag(0),
        discharge_enabled=flag(1),
        balancing=flag(2),
        alarms=None if alarms is None else raised(alarms, _ALARMS),
        warnings=None if alarms is None else raised(alarms, _WARNINGS),
        extra={
            "cycled_capacity": number(0x89),
            "run_time": number(0xB6),
            "probe_count": number(0x86),
            "alarm_bits": alarms,
            "status_bits": state,
        },
    )


def decode_info(registers: Registers) -> DeviceInfo:
    versions = _VERSIONS.fullmatch(registers.get(FIRMWARE, b""))
    # From hardware 10, the second half of this register holds the name that the board was given.
    name = text(registers.get(0xBA, b"")[12:]) or ""
    return DeviceInfo(
        model=name if name.startswith("JK") else None,
        board_name=name or None,
        firmware=text(versions[2] if versions else registers.get(FIRMWARE, b"")),
        hardware=text(versions[1]) if versions else None,
        cell_count=len(registers[CELLS]) // 3,
        extra={"protocol_version": next(iter(registers.get(CURRENT_ENCODING, b"")), None)},
    )


def _cells(raw: bytes) -> list[float]:
    require(raw and len(raw) % 3 == 0, "its cell list is not three bytes a cell")
    require(raw[::3] == bytes(range(1, len(raw) // 3 + 1)), "its cells are not numbered in order")
    return [millivolts / 1000 for (millivolts,) in struct.iter_unpack(">xH", raw)]


def _current(registers: Registers) -> float | None:
    """`None` where the encoding is unknown: the two differ by a hundred amperes."""
    if 0x84 not in registers:
        return None
    raw, encoding = int.from_bytes(registers[0x84]), registers.get(CURRENT_ENCODING)
    if encoding == b"\1":
        return (raw - 0x8000 if raw & 0x8000 else -raw) / 100
    predates_register = encoding is None and FIRMWARE in registers and raw < 0x8000
    return (10000 - raw) / 100 if encoding == b"\0" or predates_register else None


def _temperature(raw: int | None) -> int | None:
    if raw is None or raw > 140:
        return None
    return raw if raw < 100 else 100 - raw  # boards send 100 just below freezing


@lru_cache
def _has_whole_counters(firmware: bytes) -> bool:
    versions = _VERSIONS.fullmatch(firmware)
    return bool(versions and (int(versions[3]), int(versions[4])) >= _FIRST_WHOLE_COUNTERS)
