"""A board's two logs: the logbook of events, and the detail log, which has values too."""

import struct
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.model.reading import HistoryRecord, Reading
from gateway.protocols.base.fields import require
from gateway.protocols.jk.records.record import DATA_START
from gateway.protocols.jk.records.settings import EPOCH

LOGBOOK_HEAD, LOGBOOK_ENTRY, LOGBOOK_SIZE = struct.Struct("<IB"), struct.Struct("<IB"), 50
PAGE_HEAD, PAGE_ENTRY, PAGE_SIZE = struct.Struct("<HB"), struct.Struct("<I4B3Hh2H3bB"), 12

# A clock that was never set counts from 2020, and no board kept a log before this.
_EARLIEST_SET_CLOCK = datetime(2023, 1, 1)
_CELL_OVERVOLTAGE, _CELL_UNDERVOLTAGE = range(0x64, 0x84), range(0xC8, 0xE8)
# The code after each of these is its release.
_TRIPS = {
    0x0B: "mosfet_overtemperature",
    0x0D: "current_sensor_fault",
    0x0F: "front_end_fault",
    0x11: "cell_overvoltage",
    0x13: "pack_overvoltage",
    0x15: "charge_overcurrent",
    0x17: "charge_short_circuit",
    0x19: "charge_overtemperature",
    0x1B: "charge_undertemperature",
    0x1D: "cell_undervoltage",
    0x1F: "pack_undervoltage",
    0x21: "discharge_overcurrent",
    0x23: "discharge_short_circuit",
    0x25: "discharge_overtemperature",
    0x48: "discharge_undertemperature",
}
_SWITCHED_BY = {0x03: "app", 0x07: "remote", 0x30: "can", 0x34: "rs485"}
_SWITCHINGS = ("charge_off", "charge_on", "discharge_off", "discharge_on")
_EVENTS = {
    **_TRIPS,
    **{code + 1: f"{trip}_released" for code, trip in _TRIPS.items()},
    **{
        first + step: f"{switching}_by_{source}"
        for first, source in _SWITCHED_BY.items()
        for step, switching in enumerate(_SWITCHINGS)
    },
    **dict.fromkeys([0x29, 0x2A, 0x2B, 0x3D, 0x3E, 0x46, 0x47], "emergency_mode"),
    **dict.fromkeys([0x39, 0x3A], "mosfet_fault"),
    **dict.fromkeys(_CELL_OVERVOLTAGE, "cell_overvoltage"),
    **dict.fromkeys(_CELL_UNDERVOLTAGE, "cell_undervoltage"),
    0x00: "timed",
    0x01: "boot",
    0x02: "shutdown",
    0x27: "watchdog_reset",
    0x28: "short_circuit_level_2",
    0x2C: "shutdown_by_app",
    0x2D: "shutdown_by_button",
    0x2E: "discharge_failed",
    0x2F: "shutdown_by_rs485",
    0x38: "sleep",
    0x3B: "clock_set",
    0x3C: "cell_count_mismatch",
    0x3F: "forced_heating",
    0x40: "discharge_overcurrent_2",
    0x41: "discharge_overcurrent_3",
    0x42: "short_circuit_lockout",
    0x43: "preset_nmc",
    0x44: "preset_lfp",
    0x45: "preset_lto",
}


class LogbookEntry(NamedTuple):
    run_time: int
    event: int

    def as_record(self, now: datetime, run_time_now: int) -> HistoryRecord:
        """The logbook has no clock, so a time is counted back from now by the run time."""
        age = run_time_now - self.run_time
        time = now - timedelta(seconds=age) if age >= 0 else None
        extra = {"log": "logbook", **describe_event(self.event), "run_time": self.run_time}
        return HistoryRecord(time, Reading(extra=extra))


class Page(NamedTuple):
    """One record of the detail log."""

    first_index: int
    entries: list[HistoryRecord]

    @property
    def is_last(self) -> bool:
        return len(self.entries) < PAGE_SIZE


def describe_event(code: int) -> dict[str, object]:
    described: dict[str, object] = {"event": _EVENTS.get(code, "unknown"), "event_code": code}
    for cells in _CELL_OVERVOLTAGE, _CELL_UNDERVOLTAGE:
        if code in cells:
            described["event_cell"] = cells.index(code) + 1
    return described


def decode_logbook(record: bytes) -> list[LogbookEntry]:
    """Oldest first, wherever a full book has begun again."""
    count, _ = LOGBOOK_HEAD.unpack_from(record, DATA_START)
    stored = record[DATA_START + LOGBOOK_HEAD.size :][
        : min(count, LOGBOOK_SIZE) * LOGBOOK_ENTRY.size
    ]
    entries = map(LogbookEntry._make, LOGBOOK_ENTRY.iter_unpack(stored))
    return sorted(entries, key=lambda entry: entry.run_time)


def decode_page(record: bytes) -> Page:
    first_index, count = PAGE_HEAD.unpack_from(record, DATA_START)
    require(count <= PAGE_SIZE, "it counts more entries than it has room for")
    stored = record[DATA_START + PAGE_HEAD.size :][: count * PAGE_ENTRY.size]
    return Page(first_index, [_detail_entry(each) for each in PAGE_ENTRY.iter_unpack(stored)])


def _detail_entry(numbers: tuple[int, ...]) -> HistoryRecord:
    clock, event, states, highest, lowest, cell_max, cell_min, voltage, current = numbers[:9]
    remaining, full, temperature_max, temperature_min, mosfet, heater_current = numbers[9:]
    time = EPOCH + timedelta(seconds=clock)
    reading = Reading(
        voltage=voltage / 100,
        current=current / 10,
        remaining_capacity=remaining / 10,
        full_capacity=full / 10,
        cell_max=cell_max / 1000,
        cell_min=cell_min / 1000,
        cell_max_number=highest + 1,
        cell_min_number=lowest + 1,
        mosfet_temperature=mosfet,
        charge_enabled=bool(states & 1),
        discharge_enabled=bool(states & 2),
        balancing=bool(states & 4),
        extra={
            "log": "detail",
            **describe_event(event),
            "temperature_max": temperature_max,
            "temperature_min": temperature_min,
            "heating": bool(states & 8),
            "heater_current": heater_current / 10,
        },
    )
    return HistoryRecord(time if time >= _EARLIEST_SET_CLOCK else None, reading)
