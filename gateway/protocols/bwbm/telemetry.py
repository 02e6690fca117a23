"""Live values, from one BWBM reply or from several small ones."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gateway.errors import FrameError
from gateway.model import Alarm, Reading
from gateway.model.alarms import raised
from gateway.model.reading import MAX_CELL_VOLTAGE
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.bwbm.frame import Function

Part = dict[str, Any]
"""Some arguments of a `Reading`. `status` and `currents` are still raw."""

DISCHARGE, CHARGE, HEATER = 0x80, 0x40, 0x10
_CHARGING, _DISCHARGING = 0x01, 0x10
MAX_CELLS, _HIGHEST_CURRENT = 32, 10000
_ODD_CELL = 0.1
_ALARMS = (
    *(None, Alarm.CHARGE_OVERCURRENT, None, Alarm.CHARGE_SWITCH_FAULT),
    *(None, Alarm.DISCHARGE_OVERCURRENT, Alarm.SHORT_CIRCUIT, Alarm.DISCHARGE_SWITCH_FAULT),
    *(Alarm.CELL_WIRE_OPEN, Alarm.TEMPERATURE_SENSOR_FAULT),
    *(Alarm.TEMPERATURE_SENSOR_FAULT, Alarm.FRONT_END_FAULT),
    *(Alarm.CELL_OVERVOLTAGE, Alarm.CELL_UNDERVOLTAGE),
    *(Alarm.PACK_OVERVOLTAGE, Alarm.PACK_UNDERVOLTAGE),
    *(Alarm.MOSFET_OVERTEMPERATURE, Alarm.MOSFET_TEMPERATURE_IMBALANCE),
    *(Alarm.CHARGE_OVERTEMPERATURE, Alarm.DISCHARGE_OVERTEMPERATURE),
    *(Alarm.CHARGE_UNDERTEMPERATURE, Alarm.DISCHARGE_UNDERTEMPERATURE),
    *(Alarm.TEMPERATURE_IMBALANCE, Alarm.TEMPERATURE_IMBALANCE),
    *(None, None, None, None, None),
    *(Alarm.CELL_IMBALANCE, Alarm.CELL_TOO_LOW_TO_CHARGE, Alarm.CELL_DEEP_UNDERVOLTAGE),
)
_WARNINGS = (*[None] * 28, Alarm.THERMAL_RUNAWAY)
_IN_EXTRA = ("heater_enabled", "mosfet_temperatures", "temperature_max", "temperature_min")


def decode_part(function: int, data: bytes, usual_currents: int | None = None) -> Part:
    """`usual_currents` is how many currents this board has sent before, if that is known."""
    if function == Function.FULL_STATUS:
        return _either_layout(data, usual_currents)
    return read_whole(data, *PARTS[function])


def read_whole(data: bytes, *readers: Callable[[Fields], Part]) -> Part:
    fields = Fields(data, "<")
    part = {key: value for read in readers for key, value in read(fields).items()}
    fields.end()
    return part


def build_reading(part: Part) -> Reading:
    values = dict(part)
    status, currents = values.pop("status", None), values.pop("currents", None)
    extra = {key: values.pop(key) for key in _IN_EXTRA if key in values}
    if status is not None:
        values |= {"alarms": raised(status, _ALARMS), "warnings": raised(status, _WARNINGS)}
        extra |= {
            "status_bits": status,
            "charge_switched_off": bool(status >> 24 & 1),
            "discharge_switched_off": bool(status >> 25 & 1),
        }
    if currents:
        values["current"] = _signed_current(currents, status or 0) / 10
    return Reading(**values, extra=extra)


def _signed_current(currents: tuple[int, ...], status: int) -> int:
    """The current, signed by the direction flags. No capture shows the field's own sign."""
    raw = currents[0] if len(currents) == 1 else abs(currents[0]) - abs(currents[1])
    direction = status & (_CHARGING | _DISCHARGING)
    return abs(raw) if direction == _CHARGING else -abs(raw) if direction == _DISCHARGING else raw


def _either_layout(data: bytes, usual_currents: int | None) -> Part:
    """Decode a status with one current or with two. Nothing in the frame says which."""
    fitting = []
    for currents in one_current, _two_currents:
        with suppress(FrameError):
            fitting.append(read_whole(data, status, currents, *AFTER_CURRENT))
    require(fitting, "its counts add up in neither layout")
    # The wrong layout takes other fields for cells. Whether a cell is true is judged later.
    if len(fitting) == 1 or _impossible_cells(fitting[0]) != _impossible_cells(fitting[1]):
        return min(fitting, key=_impossible_cells)
    return fitting[(usual_currents or _likely_currents(*fitting)) - 1]


def _impossible_cells(part: Part) -> int:
    return len([volts for volts in part["cell_voltages"] if volts > MAX_CELL_VOLTAGE])


def _likely_currents(one: Part, two: Part) -> int:
    """The number of currents in a frame that fits both layouts, judged by its values."""
    charge, discharge = two["currents"]
    if charge or not one["status"] & _DISCHARGING or not 0 < discharge <= _HIGHEST_CURRENT:
        return 1
    first, *others = one["cell_voltages"]
    require(min(abs(first - cell) for cell in others) > _ODD_CELL, "it fits both layouts")
    return 2


def status(fields: Fields) -> Part:
    return {"status": fields.unpack("I")[0]}


def one_current(fields: Fields) -> Part:
    return {"currents": fields.unpack("h")}


def _two_currents(fields: Fields) -> Part:
    return {"currents": fields.unpack("2h")}


def _any_current(fields: Fields) -> Part:
    return _two_currents(fields) if fields.left == 4 else one_current(fields)


def _cells(fields: Fields) -> Part:
    count = fields.byte()
    cells = fields.unpack(f"{count}H")
    require(0 < count <= MAX_CELLS, "it holds no cell voltages")
    return {
        "voltage": sum(cells) / 1000,
        "cell_voltages": [cell / 1000 for cell in cells],
        "balancing_cells": fields.bitmap(count),
    }


def _probes(fields: Fields) -> Part:
    return {"temperatures": list(fields.unpack(f"{fields.byte()}b"))}


def _mosfet_probes(fields: Fields) -> Part:
    probes = list(fields.unpack(f"{fields.byte()}b"))
    return {"mosfet_temperature": max(probes, default=None), "mosfet_temperatures": probes}


def _capacity(fields: Fields) -> Part:
    cycles, remaining, full = fields.unpack("3H")
    return {
        "cycles": cycles,
        "remaining_capacity": remaining / 10,
        "full_capacity": full / 10,
        "soc": min(100.0, round(100 * remaining / full, 1)) if full else None,
    }


def _switches(fields: Fields) -> Part:
    bits = fields.byte()
    return {
        "discharge_enabled": bool(bits & DISCHARGE),
        "charge_enabled": bool(bits & CHARGE),
        "heater_enabled": bool(bits & HEATER),
    }


def _extremes(fields: Fields) -> Part:
    """The two lengths of the summary differ in the size of these temperatures."""
    highest, lowest, voltage = fields.unpack("3H")
    hottest, coldest = fields.unpack("2b" if fields.left == 9 else "2h")
    return {
        "cell_max": highest / 1000,
        "cell_min": lowest / 1000,
        "voltage": voltage / 100,
        "temperature_max": hottest,
        "temperature_min": coldest,
    }


AFTER_CURRENT = (_cells, _probes, _mosfet_probes, _capacity, _switches)
PARTS: dict[int, tuple[Callable[[Fields], Part], ...]] = {
    Function.SUMMARY: (status, one_current, _extremes, _capacity, _switches),
    Function.STATUS: (status,),
    Function.CURRENT: (_any_current,),
    Function.CELLS: (_cells,),
    Function.TEMPERATURES: (_probes,),
    Function.CAPACITY: (_capacity,),
    Function.SWITCHES: (_switches,),
}
