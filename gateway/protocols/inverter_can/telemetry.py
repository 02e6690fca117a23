"""Turns the latest frames into a reading.

Makers give some ids different meanings, and most call themselves PYLON. So a variant is told by the
frames that are present and by what they hold, never by the name alone.
"""

import re
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from gateway.model import Reading
from gateway.model.quantities import Quantity, Rank
from gateway.protocols.base.inverter_requests import REQUEST_QUANTITIES, decode_requests
from gateway.protocols.inverter_can.alarms import decode_alarms
from gateway.protocols.inverter_can.frames import (
    MAX_DATA,
    Frames,
    Id,
    numbers,
    printable_start,
    scaled,
)

Values = dict[str, Any]

QUANTITIES = (
    *REQUEST_QUANTITIES,
    Quantity("pack_count", "Packs online", rank=Rank.DIAGNOSTIC),
)

KELVIN = 273
_CELL_MILLIVOLTS = range(1500, 4501)
"""No two characters of text make a number in this range."""
_PROBE_KELVINS = range(200, 400)
CENTIVOLTS, DECIVOLTS = 100, 10
"""The steps in a volt of 356. Discover and high-voltage batteries count 0.1 V."""
_NEAR_THE_LIMIT = (0.3, 1.5)
"""A working battery's voltage lies between these multiples of its voltage limit."""
_DEYE_IDS = {Id.DEYE_EXTREMES, Id.DEYE_VERSION, Id.DEYE_PACKS}
_DEYE_NAME = re.compile(rb"DY\d")
_READING_KEYS = {field.name for field in fields(Reading)}


def decode_reading(
    frames: Frames, current_sign: int = 1, steps_per_volt: int | None = None
) -> Reading:
    """`steps_per_volt` is the scale of the voltage, if earlier frames have shown it."""
    by_id = {can_id: values_of(can_id, frames, steps_per_volt) for can_id in _DECODERS}
    values = {key: value for each in by_id.values() for key, value in each.items()}
    if by_id[Id.REQUESTS].get("charge_now"):  # either 35C or 360 may ask for it
        values["charge_now"] = True
    if by_id[Id.PYLONTECH_ALARMS] and by_id[Id.SMA_ALARMS]:
        values |= decode_alarms(frames[Id.PYLONTECH_ALARMS], frames[Id.SMA_ALARMS])
    if values.get("current"):
        values["current"] *= current_sign
    extra = {key: values.pop(key) for key in list(values) if key not in _READING_KEYS}
    return Reading(**values, extra=extra)


def values_of(can_id: int, frames: Frames, steps_per_volt: int | None = None) -> Values:
    """What one frame says. The other frames show which variant it belongs to."""
    if can_id not in frames or can_id not in _DECODERS:
        return {}
    if can_id == Id.PYLONTECH_ALARMS and is_deye(frames):
        return {}  # Deye's own protocol gives these bits other meanings
    values = _DECODERS[can_id](frames[can_id])
    if values.get("voltage") and (steps_per_volt or voltage_scale(frames)) == DECIVOLTS:
        values["voltage"] = round(values["voltage"] * 10, 1)
    return {key: value for key, value in values.items() if value is not None}


def is_deye(frames: Frames) -> bool:
    return bool(_DEYE_IDS & frames.keys() or _DEYE_NAME.match(frames.get(Id.MANUFACTURER, b"")))


def voltage_scale(frames: Frames) -> int | None:
    """The steps in a volt of 356, if the limits or a frame of Discover's show them."""
    [voltage] = numbers(frames.get(Id.MEASUREMENTS, b""), "H")
    limits = values_of(Id.LIMITS, frames)
    limit = limits.get("charge_voltage_limit") or limits.get("discharge_voltage_limit")
    if not (voltage and limit):
        return DECIVOLTS if Id.DISCOVER_CAPACITY in frames else None
    low, high = _NEAR_THE_LIMIT
    fitting = (steps for steps in (CENTIVOLTS, DECIVOLTS) if low <= voltage / steps / limit <= high)
    return next(fitting, None)


def _limits(data: bytes) -> Values:
    charge_voltage, charge, discharge, discharge_voltage = numbers(data, "HhhH")
    return {
        "charge_voltage_limit": scaled(charge_voltage, 10),
        "charge_current_limit": scaled(charge and abs(charge), 10),
        "discharge_current_limit": scaled(discharge and abs(discharge), 10),
        "discharge_voltage_limit": scaled(discharge_voltage, 10),
    }


def _discover_capacity(data: bytes) -> Values:
    rated, remaining = numbers(data, "HH")
    return {"rated_capacity": rated, "remaining_capacity": remaining} if rated else {}


def _state_of_charge(data: bytes) -> Values:
    soc, soh, hundredths = numbers(data, "HHH")
    if soc is not None and hundredths and abs(hundredths - 100 * soc) <= 100:
        return {"soc": hundredths / 100, "soh": soh}
    return {"soc": soc, "soh": soh}


def _measurements(data: bytes) -> Values:
    voltage, current, temperature = numbers(data, "Hhh")
    is_unknown = voltage == 0x8000  # some makers call this field signed
    return {
        "voltage": None if is_unknown else scaled(voltage, 100),
        "current": scaled(current, 10),
        "temperatures": None if temperature is None else [temperature / 10],
    }


def _pylontech_alarms(data: bytes) -> Values:
    return {**decode_alarms(data, b""), "pack_count": numbers(data[4:], "B")[0] or None}


def _sma_alarms(data: bytes) -> Values:
    return decode_alarms(b"", data)


def _requests(data: bytes) -> Values:
    return decode_requests(data[0]) if data else {}


def _charge_request(data: bytes) -> Values:
    return {"charge_now": data[0] == 0xFF} if data else {}


def _stated_capacity(data: bytes) -> Values:
    """What remains on some batteries, and the total on others."""
    return {"stated_capacity": numbers(data[4:], "H")[0] or None}


def _packs(data: bytes) -> Values:
    keys = "pack_count", "packs_blocking_charge", "packs_blocking_discharge", "packs_offline"
    return dict(zip(keys, numbers(data, "HHHH"), strict=True)) if len(data) == MAX_DATA else {}


def _deye_extremes(data: bytes) -> Values:
    highest, lowest, warmest, coldest = numbers(data, "HHhh")
    return _extremes(lowest, highest, scaled(coldest, 10), scaled(warmest, 10))


def _pylontech_extremes(data: bytes) -> Values:
    """Gives nothing where 370 holds the model's name instead."""
    warmest, coldest, highest, lowest = numbers(data, "hhHH")
    return _extremes(lowest, highest, scaled(coldest, 10), scaled(warmest, 10))


def _extremes(
    lowest: int | None, highest: int | None, coldest: float | None, warmest: float | None
) -> Values:
    """The lowest cell may be a dead one, so only the highest must look like a cell."""
    if lowest is None or highest is None or max(lowest, highest) not in _CELL_MILLIVOLTS:
        return {}
    cells = _in_order("cell", lowest / 1000, highest / 1000)
    return cells | _in_order("temperature", coldest, warmest)


def _in_order(name: str, lowest: float | None, highest: float | None) -> Values:
    """Makers disagree on which of a pair comes first."""
    if lowest is not None and highest is not None and lowest > highest:
        lowest, highest = highest, lowest
    return {f"{name}_min": lowest, f"{name}_max": highest}


def _victron_extremes(data: bytes) -> Values:
    if len(data) < MAX_DATA:  # Discover's short 372 and 373 mean something else
        return {}
    lowest, highest, coldest, warmest = numbers(data, "HHHH")
    if not highest:  # 0 is a dead cell only beside a live one
        lowest, highest = lowest or None, None
    cells = _in_order("cell", scaled(lowest, 1000), scaled(highest, 1000))
    return cells | _in_order("temperature", _celsius(coldest), _celsius(warmest))


def _celsius(kelvins: int | None) -> int | None:
    """`None` for a number that cannot be whole kelvins."""
    return kelvins - KELVIN if kelvins and kelvins in _PROBE_KELVINS else None


def _place(key: str, data: bytes) -> Values:
    return {key: printable_start(data).strip() or None}


def _energy(data: bytes) -> Values:
    charged, discharged = numbers(data, "II")
    return {
        "lifetime_energy_in": scaled(charged, 10),
        "lifetime_energy_out": scaled(discharged, 10),
    }


def _rated_capacity(data: bytes) -> Values:
    return {"rated_capacity": numbers(data, "H")[0] or None}


# Where two frames give the same value, the later one here counts.
_DECODERS: dict[int, Callable[[bytes], Values]] = {
    Id.LIMITS: _limits,
    Id.DISCOVER_CAPACITY: _discover_capacity,
    Id.STATE_OF_CHARGE: _state_of_charge,
    Id.MEASUREMENTS: _measurements,
    Id.PYLONTECH_ALARMS: _pylontech_alarms,
    Id.SMA_ALARMS: _sma_alarms,
    Id.REQUESTS: _requests,
    Id.FIRMWARE: _stated_capacity,
    Id.CHARGE_REQUEST: _charge_request,
    Id.DEYE_EXTREMES: _deye_extremes,
    Id.MODEL_OR_EXTREMES: _pylontech_extremes,
    Id.PACKS: _packs,
    Id.EXTREMES: _victron_extremes,
    Id.LOWEST_CELL_PLACE: partial(_place, "cell_min_place"),
    Id.HIGHEST_CELL_PLACE: partial(_place, "cell_max_place"),
    Id.COLDEST_PROBE_PLACE: partial(_place, "temperature_min_place"),
    Id.WARMEST_PROBE_PLACE: partial(_place, "temperature_max_place"),
    Id.ENERGY: _energy,
    Id.RATED_CAPACITY: _rated_capacity,
}
