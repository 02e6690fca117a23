"""The library's samples in our terms. Both use V, A, Ah and °C, with charging positive."""

import math
from collections import defaultdict
from typing import Any

from gateway.errors import FrameError
from gateway.model import DeviceInfo, Reading
from gateway.model.parallel import combine
from gateway.protocols.aiobmsble.corrections import Sample, corrected
from gateway.protocols.aiobmsble.problems import JBD_MODELS, alarms_and_warnings

_COLDEST, _HOTTEST = -60, 200  # beyond these, a value is the marker of a missing probe
# The markers within that range, in °C. Most are the lowest value that the model can send.
_NO_PROBE = {
    **dict.fromkeys(["ant", "ant_leg", "daly", "ej", "ejpro", "ag"], -40),
    "dometic": -50,
    "eg4": -56,
}
_EXTRA_NUMBERS = {
    "balance_current": "balance_current",
    "heater_current": "heater_current",
    "total_charge": "lifetime_discharge",
    "runtime": "time_to_empty",
    "uptime": "run_time",
    "temperature": "temperature",
    "pack_count": "pack_count",
}
_EXTRA_FLAGS = {
    "heater": "heater_enabled",
    "current_limiter": "current_limiter_enabled",
    "ac_outlet": "ac_outlet",
    "dc_outlet": "dc_outlet",
}
_EXTRA_PROBES = {
    "CELL_MAX": "temperature_max",
    "CELL_MIN": "temperature_min",
    "PCB": "board_temperature",
    "HEATER": "heater_temperature",
    "BALANCER": "balancer_temperature",
}
_OF_EACH_PACK = (
    *("voltage", "current", "soc", "soh", "remaining_capacity", "rated_capacity", "cycles"),
    *("cell_voltages", "temperatures", "mosfet_temperature", "ambient_temperature"),
)
_TOTALS = ("voltage", "current", "power", "soc", "remaining_capacity", "rated_capacity")
_EXTREMES = ("cell_min", "cell_min_number", "cell_max", "cell_max_number")


def build_reading(model: str, sample: Sample) -> Reading:
    sample = corrected(model, sample)
    packs = sample.get("packs", [])
    if len(packs) == sample.get("pack_count") == 1:
        sample, packs = {**packs[0], **sample}, []
    reading = _translate(model, sample)
    if packs:
        _add_packs(reading, [_translate(model, pack) for pack in packs], sample.get("pack_count"))
    if reading.voltage is None and reading.power is None and reading.soc is None:
        raise FrameError(f"the {model} reply holds no values")
    return reading


def build_info(model: str, make: Sample, identity: Sample | None = None) -> DeviceInfo:
    said = {key: text for key, text in (identity or {}).items() if text}
    return DeviceInfo(
        manufacturer=make["manufacturer"],  # over Bluetooth, the radio module may give its own
        model=said.get("model", make["model"]),
        firmware=said.get("sw_version") or said.get("fw_version"),
        hardware=said.get("hw_version"),
        serial_number=said.get("serial_number"),
        extra={"aiobmsble_model": model},
    )


def _add_packs(reading: Reading, packs: list[Reading], count: int | None) -> None:
    """Fill in what the BMS does not say of the whole from its packs, as a bank does."""
    unread = list(range(len(packs) + 1, (count or 0) + 1))
    whole = combine({str(n): pack for n, pack in enumerate(packs, 1)}, list(map(str, unread)))
    for key in *_TOTALS, *_EXTREMES:
        if getattr(reading, key) is None:
            setattr(reading, key, getattr(whole, key))
    for key in "cell_min_pack", "cell_max_pack":
        reading.extra[key] = whole.extra[key] and int(whole.extra[key])
    for key in "temperature_min", "temperature_max":
        reading.extra.setdefault(key, whole.extra[key])
    reading.extra["unread_packs"] = unread
    reading.extra["packs"] = [{key: getattr(pack, key) for key in _OF_EACH_PACK} for pack in packs]


def _translate(model: str, sample: Sample) -> Reading:
    cells, (cell_min, cell_max) = _cells(sample), _extremes(sample)
    probes = _probes_by_kind(model, sample)
    current = _number(sample.get("current"))
    alarms, warnings = alarms_and_warnings(model, sample)
    return Reading(
        voltage=_number(sample.get("voltage", sum(sample.get("cell_voltages", [])) or None)),
        current=current,
        # Where there is a current, some models' own power lacks its sign.
        power=_number(sample.get("power"), 1) if current is None else None,
        soc=_state_of_charge(sample),
        soh=_number(sample.get("battery_health"), 1),
        remaining_capacity=_number(sample.get("cycle_charge")),
        rated_capacity=_number(sample.get("design_capacity")) or None,
        cycles=sample.get("cycles"),
        cell_voltages=cells,
        cell_min=cell_min,
        cell_max=cell_max,
        temperatures=probes["CELL"] or None,
        mosfet_temperature=_hottest(probes["MOSFET"]),
        ambient_temperature=_hottest(probes["AMBIENT"]),
        charge_enabled=_flag(sample.get("chrg_mosfet")),
        discharge_enabled=_flag(sample.get("dischrg_mosfet")),
        balancing=_flag(sample.get("balancer")),
        balancing_cells=_balancing_cells(model, sample),
        alarms=alarms,
        warnings=warnings,
        extra=_extra(sample, probes),
    )


def _number(value: float | None, digits: int = 3) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(value, digits) + 0  # never -0.0


def _flag(value: int | None) -> bool | None:
    return None if value is None else bool(value)


def _cells(sample: Sample) -> list[float | None] | None:
    """The library leaves out a cell at 0 V, so a list that is too short has lost its numbering."""
    cells = sample.get("cell_voltages", [])
    count = sample.get("cell_count") or len(cells)
    return [_number(volts) for volts in cells[:count]] if 0 < count <= len(cells) else None


def _extremes(sample: Sample) -> tuple[float | None, float | None]:
    """The lowest and the highest cell, for a sample that has no whole list."""
    cells = sample.get("cell_voltages", [])
    if 0 < len(cells) < sample.get("cell_count", 0):
        return 0.0, _number(max(cells))
    match sample.get("cell_extremes"):
        case [one, other]:
            return _number(min(one, other)), _number(max(one, other))
    return None, None


def _state_of_charge(sample: Sample) -> float | None:
    if "battery_level" in sample:
        percent = _number(sample["battery_level"], 1)
        return percent if percent is not None and 0 <= percent <= 100 else None
    if "cycle_charge" in sample and (capacity := sample.get("design_capacity")):
        return _number(min(100 * sample["cycle_charge"] / capacity, 100), 0)
    return None


def _probes_by_kind(model: str, sample: Sample) -> dict[str, list[float | None]]:
    probes: dict[str, list[float | None]] = defaultdict(list)
    for probe in sample.get("temp_values", []):
        kind = probe.type.name if hasattr(probe, "type") else "GENERIC"  # one gives bare numbers
        degrees = None if float(probe) == _NO_PROBE.get(model) else _degrees(float(probe))
        probes["CELL" if kind == "GENERIC" else kind].append(degrees)
    if model == "jikong":  # its second is a copy, which some firmware leaves at 0 °C
        del probes["MOSFET"][1:]
    if len(extremes := sorted(map(float, sample.get("temperature_extremes", [])))) == 2:
        probes["CELL_MIN"], probes["CELL_MAX"] = ([_degrees(each)] for each in extremes)
    return probes


def _degrees(value: float) -> float | None:
    return _number(value, 1) if _COLDEST <= value <= _HOTTEST else None


def _hottest(probes: list[float | None]) -> float | None:
    return max((degrees for degrees in probes if degrees is not None), default=None)


def _balancing_cells(model: str, sample: Sample) -> list[int] | None:
    """Other models give a flag, a state or a mask in an order that the library does not state."""
    if model not in JBD_MODELS or (mask := sample.get("balancer")) is None:
        return None
    return [bit + 1 for bit in range(mask.bit_length()) if mask >> bit & 1]


def _extra(sample: Sample, probes: dict[str, list[float | None]]) -> dict[str, Any]:
    extra: dict[str, Any] = {
        ours: _number(sample[theirs]) for theirs, ours in _EXTRA_NUMBERS.items() if theirs in sample
    }
    extra |= {ours: _hottest(probes[kind]) for kind, ours in _EXTRA_PROBES.items() if probes[kind]}
    extra |= {
        ours: _flag(sample[theirs]) for theirs, ours in _EXTRA_FLAGS.items() if theirs in sample
    }
    if "battery_mode" in sample:
        extra["charge_stage"] = sample["battery_mode"].name.lower()
    if "problem_code" in sample:  # as text, since some are too wide for a JSON number
        extra["problem_code"] = f"0x{sample['problem_code']:X}"
    return extra
