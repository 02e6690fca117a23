"""The cell info: a board's live values, in each of the three layouts.

A record does not name its layout, and in the wrong one its cell voltages are still right while the
rest is nonsense. So every record must prove its layout: the cells have to add up.
"""

import math
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from gateway.model import Alarm, Reading, Value
from gateway.model.alarms import raised
from gateway.model.quantities import Measure, Pace, Quantity, Rank
from gateway.protocols.base.fields import require
from gateway.protocols.jk.records.record import DATA_START, Layout, RecordView

NO_SENSOR = -200.0

# Real boards agree within 0.03 V. The rest allows for a step in the load between two samples.
_SUM_TOLERANCE_VOLTS, _SUM_TOLERANCE_SHARE = 0.1, 0.01
_MAX_CELL_VOLTS = 6
_PASSWORD_REMINDER = 1 << 19
_WARNINGS = (Alarm.CONNECTION_FAULT, *[None] * 20, Alarm.CELL_OVERTEMPERATURE)
_ALARMS = (
    None,
    Alarm.MOSFET_OVERTEMPERATURE,
    Alarm.CELL_COUNT_MISMATCH,
    Alarm.CURRENT_SENSOR_FAULT,
    Alarm.CELL_OVERVOLTAGE,
    Alarm.PACK_OVERVOLTAGE,
    Alarm.CHARGE_OVERCURRENT,
    Alarm.SHORT_CIRCUIT,
    Alarm.CHARGE_OVERTEMPERATURE,
    Alarm.CHARGE_UNDERTEMPERATURE,
    Alarm.FRONT_END_FAULT,
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.PACK_UNDERVOLTAGE,
    Alarm.DISCHARGE_OVERCURRENT,
    Alarm.SHORT_CIRCUIT,
    Alarm.DISCHARGE_OVERTEMPERATURE,
    Alarm.CHARGE_SWITCH_FAULT,
    Alarm.DISCHARGE_SWITCH_FAULT,
    None,  # no GPS unit
    None,  # the password reminder, which many healthy packs show for good
    Alarm.OTHER_FAULT,  # discharge did not switch on
    None,
    Alarm.TEMPERATURE_SENSOR_FAULT,
    Alarm.CURRENT_LIMITER_FAULT,
    Alarm.SHORT_CIRCUIT_LOCKOUT,
    Alarm.TRANSIENT_OVERCURRENT,
    Alarm.TRANSIENT_OVERCURRENT,
    Alarm.DISCHARGE_UNDERTEMPERATURE,
    *[Alarm.OTHER_FAULT] * 4,  # locked by the GPS unit, and three bits that have no meaning yet
)

QUANTITIES = (
    Quantity("balancing_current", "Balancing current", Measure.CURRENT, rank=Rank.DIAGNOSTIC),
    Quantity("cycled_capacity", "Cycled capacity", Measure.CHARGE, rank=Rank.RARE, only_rises=True),
    Quantity("heating", "Heating", Measure.FLAG, Pace.FLAGS, Rank.RARE),
)


class LiveField(NamedTuple):
    offset: int
    code: str
    """As `struct` has it. `?` is a byte that is true unless it is 0."""
    scale: int = 1


class CellSlots(NamedTuple):
    """How a layout stores its cells' voltages, and the resistances of their balance wires."""

    size: int
    code: str
    scale: int
    resistances: int


CELL_SLOTS = {
    Layout.JK02_32S: CellSlots(32, "H", 1000, resistances=80),
    Layout.JK02_24S: CellSlots(24, "H", 1000, resistances=64),
    Layout.JK04: CellSlots(24, "f", 1, resistances=102),
}
# The offset in JK02_24S, the offset in JK02_32S, the type and the scale.
_JK02 = {
    "cell_mask": (54, 70, "I", 1),
    "mosfet_temperature": (134, 144, "h", 10),
    "voltage": (118, 150, "I", 1000),
    "current": (126, 158, "i", 1000),
    "probe_1": (130, 162, "h", 10),
    "probe_2": (132, 164, "h", 10),
    "balancing_current": (138, 170, "h", 1000),
    "balancing": (140, 172, "?", 1),
    "soc": (141, 173, "B", 1),
    "remaining_capacity": (142, 174, "i", 1000),
    "full_capacity": (146, 178, "I", 1000),
    "cycles": (150, 182, "I", 1),
    "cycled_capacity": (154, 186, "I", 1000),
    "run_time": (162, 194, "I", 1),
    "charge_enabled": (166, 198, "?", 1),
    "discharge_enabled": (167, 199, "?", 1),
}
LIVE_FIELDS = {
    Layout.JK02_32S: {
        **{name: LiveField(at, code, scale) for name, (_, at, code, scale) in _JK02.items()},
        "alarm_bits": LiveField(166, "I"),
        "soh": LiveField(190, "B"),
        "heating": LiveField(215, "?"),
        # Probe 3, at 254, is a copy of the MOSFETs' temperature.
        "probe_4": LiveField(256, "h", 10),
        "probe_5": LiveField(258, "h", 10),
    },
    Layout.JK02_24S: {
        **{name: LiveField(at, code, scale) for name, (at, _, code, scale) in _JK02.items()},
        "alarm_bits": LiveField(136, "H"),
    },
    Layout.JK04: {
        "cell_mean": LiveField(202, "f"),
        "cell_mask": LiveField(214, "I"),
        "balancing": LiveField(220, "?"),
        "balancing_current": LiveField(222, "f"),
        "run_time": LiveField(286, "I"),
    },
}


def live_values(view: RecordView, layout: Layout) -> dict[str, Any]:
    """The single values that lie within the view."""
    scales, packed = _fields_within(layout, view.start, len(view.data), view.byte_order)
    return {
        name: stored if scale == 1 else stored / scale
        for (name, scale), stored in zip(scales.items(), packed.unpack_from(view.data), strict=True)
    }


@lru_cache(maxsize=16)
def _fields_within(
    layout: Layout, start: int, size: int, byte_order: str
) -> tuple[dict[str, int], struct.Struct]:
    """The scales of the fields in that part of a record, and a format that reads them at once."""
    scales, codes, position = {}, byte_order, start
    for name, field in sorted(LIVE_FIELDS[layout].items(), key=lambda item: item[1].offset):
        end = field.offset + struct.calcsize(byte_order + field.code)
        if start <= field.offset and end <= start + size:
            scales[name] = field.scale
            codes += f"{field.offset - position}x{field.code}"
            position = end
    return scales, struct.Struct(codes)


def decode_reading(view: RecordView, layout: Layout, *, is_inverter_board: bool) -> Reading:
    """Raises `FrameError` unless the values fit the layout."""
    values, slots = live_values(view, layout), CELL_SLOTS[layout]
    stored = view.values(DATA_START, f"{slots.size}{slots.code}")
    require(stored and "balancing" in values, "it is too short for a reading")
    present = [slot for slot in range(slots.size) if values["cell_mask"] >> slot & 1]
    cells = [stored[slot] / slots.scale for slot in present]
    require(cells or not any(stored), f"read as {layout}, it has cell voltages but no cells")
    if layout is Layout.JK04:
        return _balancer_reading(values, cells)
    _require_sum(cells, values["voltage"], layout)
    require(values["soc"] <= 100, "its state of charge is over 100 %")
    require(cells or values.get("full_capacity"), f"read as {layout}, it is empty")
    resistances = view.values(slots.resistances, f"{slots.size}H")
    bits = values["alarm_bits"]
    return Reading(
        voltage=values["voltage"],
        current=values["current"],
        soc=values["soc"],
        soh=values.get("soh"),
        remaining_capacity=values.get("remaining_capacity"),
        full_capacity=values.get("full_capacity"),
        cycles=values.get("cycles"),
        cell_voltages=cells,
        temperatures=_probes(values, is_inverter_board=is_inverter_board),
        mosfet_temperature=_temperature(values["mosfet_temperature"]),
        charge_enabled=values.get("charge_enabled"),
        discharge_enabled=values.get("discharge_enabled"),
        balancing=values["balancing"],
        alarms=raised(bits, _ALARMS),
        warnings=raised(bits, _WARNINGS),
        extra={
            "balancing_current": values["balancing_current"],
            "cycled_capacity": values.get("cycled_capacity"),
            "run_time": values.get("run_time"),
            "heating": values.get("heating"),
            "wire_resistances": [resistances[slot] for slot in present],
            "password_reminder": bool(bits & _PASSWORD_REMINDER),
            "alarm_bits": bits,
        },
    )


def add_rated_capacity(reading: Reading, settings: Mapping[str, Value] | None) -> None:
    """The cell info has only the capacity that the board has learnt."""
    if settings and "rated_capacity" in settings:
        reading.rated_capacity = float(settings["rated_capacity"])


def _balancer_reading(values: dict[str, Any], cells: list[float]) -> Reading:
    """A JK04 measures no pack voltage, so its cells are held against their stated mean."""
    is_sane = all(0 <= cell < _MAX_CELL_VOLTS for cell in cells) and sum(cells) > 1
    is_sane &= math.isfinite(values["balancing_current"])
    require(is_sane, f"read as {Layout.JK04}, its cells have no voltages")
    _require_sum(cells, values["cell_mean"] * len(cells), Layout.JK04)
    return Reading(
        voltage=round(sum(cells), 3),
        cell_voltages=[round(cell, 3) for cell in cells],
        balancing=values["balancing"],
        extra={
            "balancing_current": round(values["balancing_current"], 3) + 0.0,  # never -0.0
            "run_time": values["run_time"],
        },
    )


def _require_sum(cells: list[float], voltage: float, layout: Layout) -> None:
    total = sum(cells)
    require(
        abs(total - voltage) <= _SUM_TOLERANCE_VOLTS + _SUM_TOLERANCE_SHARE * total,
        f"read as {layout}, its cells add up to {total:.2f} V, but its pack has {voltage:.2f} V",
    )


def _probes(values: dict[str, Any], *, is_inverter_board: bool) -> list[float | None]:
    further = [values.get("probe_4"), values.get("probe_5")]
    if further == [0, 0] and not is_inverter_board:  # firmware 11 sends 0 for no socket
        further = []
    return [_temperature(each) for each in (values["probe_1"], values["probe_2"], *further)]


def _temperature(celsius: float | None) -> float | None:
    return None if celsius == NO_SENSOR else celsius
