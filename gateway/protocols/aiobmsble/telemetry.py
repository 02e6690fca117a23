"""The library's samples in our terms. Both use V, A, Ah and °C, with charging positive."""

import math
from collections import defaultdict
from typing import Any

from gateway.errors import FrameError
from gateway.model import Alarm, DeviceInfo, Reading
from gateway.model.alarms import raised
from gateway.protocols.aiobmsble.corrections import Sample, corrected

_HIGHEST_CELL = 5.5
_COLDEST, _HOTTEST = -60, 200  # beyond these, a value is the marker of a missing probe
_JBD_SOFTWARE_LOCK = 1 << 12  # a switch turned off on purpose
_JBD_ALARMS = (
    *(Alarm.CELL_OVERVOLTAGE, Alarm.CELL_UNDERVOLTAGE),
    *(Alarm.PACK_OVERVOLTAGE, Alarm.PACK_UNDERVOLTAGE),
    *(Alarm.CHARGE_OVERTEMPERATURE, Alarm.CHARGE_UNDERTEMPERATURE),
    *(Alarm.DISCHARGE_OVERTEMPERATURE, Alarm.DISCHARGE_UNDERTEMPERATURE),
    *(Alarm.CHARGE_OVERCURRENT, Alarm.DISCHARGE_OVERCURRENT),
    *(Alarm.SHORT_CIRCUIT, Alarm.FRONT_END_FAULT),
    *[Alarm.OTHER_FAULT] * 4,
)
_EXTRA_NUMBERS = {
    "balance_current": "balance_current",
    "heater_current": "heater_current",
    "total_charge": "lifetime_discharge",
    "runtime": "time_to_empty",
    "temperature": "temperature",
    "pack_count": "pack_count",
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


def build_reading(model: str, sample: Sample) -> Reading:
    packs = sample.get("packs", [])
    if len(packs) == sample.get("pack_count") == 1:
        sample, packs = {**packs[0], **sample}, []
    reading = _translate(model, sample)
    if packs:
        readings = [_translate(model, pack) for pack in packs]
        reading.extra["packs"] = [{k: getattr(r, k) for k in _OF_EACH_PACK} for r in readings]
    elif reading.voltage is None and reading.power is None and reading.soc is None:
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


def _translate(model: str, sample: Sample) -> Reading:
    sample = corrected(model, sample)
    cells = _cells(sample.get("cell_voltages", []))
    extremes = _cells(sample.get("cell_extremes", [])) or []
    probes = _probes_by_kind(sample)
    current = _number(sample.get("current"))
    return Reading(
        voltage=_number(sample.get("voltage", cells and sum(cells))),
        current=current,
        # Where there is a current, some models' own power lacks its sign.
        power=_number(sample.get("power"), 1) if current is None else None,
        soc=_state_of_charge(sample),
        soh=_number(sample.get("battery_health"), 1),
        remaining_capacity=_number(sample.get("cycle_charge")),
        rated_capacity=_number(sample.get("design_capacity")) or None,
        cycles=sample.get("cycles"),
        cell_voltages=cells,
        cell_min=min(extremes) if len(extremes) == 2 else None,
        cell_max=max(extremes) if len(extremes) == 2 else None,
        temperatures=probes["CELL"] or None,
        mosfet_temperature=_hottest(probes["MOSFET"]),
        ambient_temperature=_hottest(probes["AMBIENT"]),
        charge_enabled=_flag(sample.get("chrg_mosfet")),
        discharge_enabled=_flag(sample.get("dischrg_mosfet")),
        balancing=_flag(sample.get("balancer")),
        balancing_cells=_balancing_cells(model, sample),
        alarms=_alarms(model, sample),
        extra=_extra(sample, probes),
    )


def _number(value: float | None, digits: int = 3) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(value, digits) + 0  # never -0.0


def _flag(value: int | None) -> bool | None:
    return None if value is None else bool(value)


def _cells(volts: list[float]) -> list[float] | None:
    is_sound = volts and all(0 <= each <= _HIGHEST_CELL for each in volts)
    return [round(each, 3) for each in volts] if is_sound else None


def _state_of_charge(sample: Sample) -> float | None:
    if "battery_level" in sample:
        percent = _number(sample["battery_level"], 1)
        return percent if percent is not None and 0 <= percent <= 100 else None
    if "cycle_charge" in sample and (capacity := sample.get("design_capacity")):
        return _number(min(100 * sample["cycle_charge"] / capacity, 100), 0)
    return None


def _probes_by_kind(sample: Sample) -> dict[str, list[float | None]]:
    probes: dict[str, list[float | None]] = defaultdict(list)
    for probe in sample.get("temp_values", []):
        kind = probe.type.name if hasattr(probe, "type") else "GENERIC"  # one gives bare numbers
        probes["CELL" if kind == "GENERIC" else kind].append(_degrees(float(probe)))
    if len(extremes := sorted(map(float, sample.get("temperature_extremes", [])))) == 2:
        probes["CELL_MIN"], probes["CELL_MAX"] = ([_degrees(each)] for each in extremes)
    return probes


def _degrees(value: float) -> float | None:
    return _number(value, 1) if _COLDEST <= value <= _HOTTEST else None


def _hottest(probes: list[float | None]) -> float | None:
    return max((degrees for degrees in probes if degrees is not None), default=None)


def _balancing_cells(model: str, sample: Sample) -> list[int] | None:
    """Other models give a flag, a state or a mask in an order that the library does not state."""
    if model != "jbd" or (mask := sample.get("balancer")) is None:
        return None
    return [bit + 1 for bit in range(mask.bit_length()) if mask >> bit & 1]


def _alarms(model: str, sample: Sample) -> list[Alarm] | None:
    code, problem = sample.get("problem_code"), sample.get("problem")
    if code is None and problem is None:
        return None
    if model == "jbd" and code:
        return raised(code & ~_JBD_SOFTWARE_LOCK, _JBD_ALARMS)
    return [Alarm.OTHER_FAULT] if code or problem else []


def _extra(sample: Sample, probes: dict[str, list[float | None]]) -> dict[str, Any]:
    extra: dict[str, Any] = {
        ours: _number(sample[theirs]) for theirs, ours in _EXTRA_NUMBERS.items() if theirs in sample
    }
    extra |= {ours: _hottest(probes[kind]) for kind, ours in _EXTRA_PROBES.items() if probes[kind]}
    if "heater" in sample:
        extra["heater_enabled"] = bool(sample["heater"])
    if "battery_mode" in sample:
        extra["charge_stage"] = sample["battery_mode"].name.lower()
    if "problem_code" in sample:  # as text, since some are too wide for a JSON number
        extra["problem_code"] = f"0x{sample['problem_code']:X}"
    return extra
