"""The live values of a pack and of a bank. Any part of a block gives the values that it holds."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gateway.model import Reading, Value
from gateway.model.quantities import Quantity, Rank
from gateway.model.values import Number
from gateway.protocols.base.units import CENTIVOLTS, COUNT, MILLIVOLTS
from gateway.protocols.seplos_v3.blocks import EIC, PIC, REGISTERS, Block, words
from gateway.protocols.seplos_v3.flags import bank_flags, pack_flags

Values = dict[str, Any]

QUANTITIES = (Quantity("pack_count", "Packs online", rank=Rank.DIAGNOSTIC),)

MAX_CELLS = MAX_PACKS = 16
MAX_PROBES = 4
"""The four registers after the probes are unused, but read a believable 0.0 °C."""
FIRST_CELL, FIRST_PROBE = 0x1100, 0x1110

KELVIN = Number("°C", 10, offset=2731)
PERMILLE = Number("%", 10)
CAPACITY = Number("Ah", 100)
_AMPERES = Number("A")
_DECIVOLTS = Number("V", 10)
_DECICELSIUS = Number("°C", 10, signed=True)
_AH_PER_LIFETIME_COUNT = 10

# A value of four bytes has its low word first.
LAYOUT = {
    0x1000: ("voltage", CENTIVOLTS),
    0x1001: ("current", Number("A", 100, signed=True)),
    0x1002: ("remaining_capacity", CAPACITY),
    0x1003: ("full_capacity", CAPACITY),
    0x1004: ("lifetime_discharge", COUNT),
    0x1005: ("soc", PERMILLE),
    0x1006: ("soh", PERMILLE),
    0x1007: ("cycles", COUNT),
    0x100A: ("cell_max", MILLIVOLTS),
    0x100B: ("cell_min", MILLIVOLTS),
    0x100F: ("discharge_current_limit", _AMPERES),
    0x1010: ("charge_current_limit", _AMPERES),
    0x1118: ("ambient_temperature", KELVIN),
    0x1119: ("mosfet_temperature", KELVIN),
    0x2000: ("voltage", Number("V", 100, size=4)),
    0x2002: ("current", Number("A", 10, size=4, signed=True)),
    0x2004: ("remaining_capacity", Number("Ah", 100, size=4)),
    0x2006: ("full_capacity", Number("Ah", 100, size=4)),
    0x2008: ("lifetime_discharge", Number("", size=4)),
    0x200A: ("rated_capacity", Number("Ah", 100, size=4)),
    0x200C: ("packs_online", Number("", size=4)),
    0x200E: ("packs_in_protection", Number("", size=4)),
    0x2010: ("discharge_current_limit", Number("A", 10, size=4)),
    0x2012: ("charge_current_limit", Number("A", 10, size=4)),
    0x2014: ("charge_voltage_limit", _DECIVOLTS),
    0x2015: ("discharge_voltage_limit", _DECIVOLTS),
    0x2016: ("pack_count", COUNT),
    0x2017: ("cycles", COUNT),
    0x2018: ("soc", PERMILLE),
    0x2019: ("soh", PERMILLE),
    0x2100: ("cell_max", MILLIVOLTS),
    0x2101: ("cell_min", MILLIVOLTS),
    0x2108: ("temperature_max", _DECICELSIUS),
    0x2109: ("temperature_min", _DECICELSIUS),
    0x210A: ("temperature_mean", _DECICELSIUS),
    0x2111: ("mosfet_temperature", _DECICELSIUS),
}
_READING_KEYS = {field.name for field in fields(Reading)}


def registers_in(block: Block, data: bytes) -> dict[int, int]:
    return dict(enumerate(words(data), block.start))


def number_at(registers: Mapping[int, int], at: int, kind: Number) -> float | None:
    """`None` if the registers do not hold all of it."""
    is_long = kind.size == 4
    if at not in registers or (is_long and at + 1 not in registers):
        return None
    stored = registers[at] | (registers[at + 1] << 16 if is_long else 0)
    span = 256**kind.size
    return kind.decode(stored - span if kind.signed and stored >= span // 2 else stored)


def live_values(block: Block, data: bytes, settings: Mapping[str, Value] | None = None) -> Values:
    """By the keys of a reading. The settings, if known, say how many cells and probes there are."""
    if block.function != REGISTERS:
        return pack_flags(data) if block == PIC else bank_flags(data) if block == EIC else {}
    registers = registers_in(block, data)
    values: Values = {
        key: number
        for at, (key, kind) in LAYOUT.items()
        if at in registers and (number := number_at(registers, at, kind)) is not None
    }
    for key in values.keys() & {"ambient_temperature", "mosfet_temperature"}:
        values[key] = _if_measured(values[key])
    if "lifetime_discharge" in values:
        values["lifetime_discharge"] *= _AH_PER_LIFETIME_COUNT
    for key in values.keys() & {"packs_online", "packs_in_protection"}:
        values[key] = [bit + 1 for bit in range(MAX_PACKS) if values[key] >> bit & 1]
    return values | _cells_and_probes(registers, settings or {})


def _cells_and_probes(registers: Mapping[int, int], settings: Mapping[str, Value]) -> Values:
    values: Values = {}
    if FIRST_CELL in registers and FIRST_CELL + MAX_CELLS - 1 in registers:
        cells = [registers[FIRST_CELL + index] / 1000 for index in range(MAX_CELLS)]
        while cells[int(settings.get("cell_count", 0)) :] and not cells[-1]:
            cells.pop()
        values["cell_voltages"] = cells
    if FIRST_PROBE in registers:
        count = min(int(settings.get("temperature_sensor_count", MAX_PROBES)), MAX_PROBES)
        probes = range(FIRST_PROBE, FIRST_PROBE + count)
        celsius = (KELVIN.decode(registers[at]) for at in probes if at in registers)
        values["temperatures"] = [_if_measured(each) for each in celsius]
    return values


def _if_measured(celsius: float) -> float | None:
    """A register that was never filled reads absolute zero."""
    return None if celsius == KELVIN.decode(0) else celsius


def as_reading(values: Values) -> Reading:
    known = {key: value for key, value in values.items() if key in _READING_KEYS}
    return Reading(**known, extra={key: values[key] for key in values if key not in known})


def pack_reading(
    address: int, parts: Mapping[Block, bytes], settings: Mapping[str, Value] | None = None
) -> Reading | None:
    """From a pack's PIA, PIB and PIC. `None` if they hold zeros in place of a pack."""
    values: Values = {"address": address, "rated_capacity": (settings or {}).get("rated_capacity")}
    for block, data in parts.items():
        values |= live_values(block, data, settings)
    return as_reading(values) if values["voltage"] and any(values["cell_voltages"]) else None


def packs_online(totals: Values) -> list[int]:
    """The addresses of a bank's packs. The count decides if the list does not agree with it."""
    listed, count = totals["packs_online"], min(totals["pack_count"], MAX_PACKS)
    return list(listed if len(listed) == count else range(1, count + 1))
