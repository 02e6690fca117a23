"""Where each layout keeps its settings, and under which register it takes them over Bluetooth.

The same register means different things in each layout: 21 is a delay in JK02_32S, and the
voltage calibration in JK02_24S. Modbus needs no register, since it addresses a field by its offset.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from gateway.model import Value
from gateway.model.values import Clock, Coded, Kind, Number, Switch, Text
from gateway.protocols.base.fields import require
from gateway.protocols.jk.records.device_info import OWNER_TEXT, Board, text_at
from gateway.protocols.jk.records.record import Layout, RecordType, RecordView

EPOCH = datetime(2020, 1, 1)
FLAG_WORD = 282
SETTINGS_MASK = 287
"""In JK02_32S: eight bytes, in which bit n is set if the board has the setting of register n."""
MAX_TEXT_SIZE = 13

_FIRST_FLAG_REGISTER = 0x27
_SHARED_REGISTERS = sum(1 << register for register in (*range(0x02, 0x07), *range(0x0B, 0x21)))


class SettingField(NamedTuple):
    """One setting in one layout."""

    register: int
    offset: int
    code: str
    """As `struct` has it."""
    kind: Kind
    record: RecordType = RecordType.SETTINGS
    bit: int | None = None
    """For a flag: its place in the word."""
    write_code: str | None = None
    """Its type in a Bluetooth write, where that differs."""

    def from_stored(self, stored: Any) -> Value:
        """The value that the field's number stands for. A flag's number is its own bit."""
        if isinstance(self.kind, Switch):
            return bool(stored)
        if isinstance(self.kind, Clock):
            return (EPOCH + timedelta(seconds=stored)).isoformat()
        if isinstance(self.kind, Coded) and self.code != "f":
            return self.kind.decode(stored)
        return round(float(stored), 3)

    def to_stored(self, value: Value) -> int | float | bytes:
        if isinstance(self.kind, Clock):
            return round((datetime.fromisoformat(str(value)) - EPOCH).total_seconds())
        if isinstance(self.kind, Coded):
            return float(value) if self.code == "f" else self.kind.encode(value)
        return str(value).encode()

    def read(self, view: RecordView) -> Value | None:
        if (stored := view.value(self.offset, self.code)) is None:
            return None
        if isinstance(self.kind, Text):
            return text_at(view, self.offset) or ""
        return self.from_stored(stored if self.bit is None else stored >> self.bit & 1)

    def store(self, record: bytearray, value: Value) -> None:
        """Change this field in a record, and no other."""
        stored, layout = self.to_stored(value), "<" + self.code
        if self.bit is not None:
            [word] = struct.unpack_from(layout, record, self.offset)
            stored = word & ~(1 << self.bit) | bool(value) << self.bit
        struct.pack_into(layout, record, self.offset, stored)


def _thousandths(unit: str, low: float, high: float) -> Number:
    return Number(unit, 1000, low, high, size=4)


def _degrees(low: float, high: float) -> Number:
    return Number("°C", 10, low, high, size=4, signed=True)


_CELL = _thousandths("V", 1.2, 4.35)
_DELAY = Number("s", low=2, high=600, size=4)
_HOT, _COLD, _MOSFET = _degrees(30, 80), _degrees(-45, 20), _degrees(50, 110)
_WHOLE_DEGREES = Number("°C", low=-40, high=100, size=1, signed=True)
_CELL_COUNT = Number("", low=2, high=32, size=4)
_SHORT_CIRCUIT_DELAY = Number("s", 1_000_000, 0, 1, size=4)
_BALANCING_START = _thousandths("V", 1.2, 4.25)
_PACK_VOLTAGE = _thousandths("V", 1, 200)
_PERCENT = Number("%", high=100, size=1)
_TENTHS_OF_HOURS = Number("h", 10, 0.1, 25.5, size=1)
_CODE = Number("", high=255, size=1)
_OWNER_TEXT = Text(
    rf"(?!.*  )[ -~]{{1,{MAX_TEXT_SIZE}}}", f"up to {MAX_TEXT_SIZE} ASCII characters, spaces single"
)


def _numbered(register: int, kind: Kind) -> SettingField:
    """Up to register 23, the fields follow each other, four bytes each."""
    is_signed = isinstance(kind, Number) and kind.signed
    return SettingField(register, 2 + 4 * register, "i" if is_signed else "I", kind)


def _in_device_info(register: int, offset: int, kind: Kind, write_code: str = "B") -> SettingField:
    return SettingField(register, offset, "B", kind, RecordType.DEVICE_INFO, write_code=write_code)


_JK02 = {
    "charge": _numbered(0x1D, Switch()),
    "discharge": _numbered(0x1E, Switch()),
    "balancing": _numbered(0x1F, Switch()),
    "cell_undervoltage_protection": _numbered(0x02, _CELL),
    "cell_undervoltage_release": _numbered(0x03, _CELL),
    "cell_overvoltage_protection": _numbered(0x04, _CELL),
    "cell_overvoltage_release": _numbered(0x05, _CELL),
    "balancing_start_delta": _numbered(0x06, _thousandths("V", 0.003, 1)),
    "shutdown_voltage": _numbered(0x0B, _CELL),
    "charge_overcurrent_protection": _numbered(0x0C, _thousandths("A", 1, 600)),
    "charge_overcurrent_delay": _numbered(0x0D, _DELAY),
    "charge_overcurrent_release_delay": _numbered(0x0E, _DELAY),
    "discharge_overcurrent_protection": _numbered(0x0F, _thousandths("A", 1, 1200)),
    "discharge_overcurrent_delay": _numbered(0x10, _DELAY),
    "discharge_overcurrent_release_delay": _numbered(0x11, _DELAY),
    "short_circuit_release_delay": _numbered(0x12, _DELAY),
    "balancing_current_limit": _numbered(0x13, _thousandths("A", 0.3, 15)),
    "charge_overtemperature_protection": _numbered(0x14, _HOT),
    "charge_overtemperature_release": _numbered(0x15, _HOT),
    "discharge_overtemperature_protection": _numbered(0x16, _HOT),
    "discharge_overtemperature_release": _numbered(0x17, _HOT),
    "charge_undertemperature_protection": _numbered(0x18, _COLD),
    "charge_undertemperature_release": _numbered(0x19, _COLD),
    "mosfet_overtemperature_protection": _numbered(0x1A, _MOSFET),
    "mosfet_overtemperature_release": _numbered(0x1B, _MOSFET),
    "cell_count": _numbered(0x1C, _CELL_COUNT),
    "rated_capacity": _numbered(0x20, _thousandths("Ah", 2, 20000)),
}
FLAGS = (
    "cold_heating_enabled",
    "temperature_sensors_disabled",
    "gps_heartbeat_enabled",
    "port_is_rs485",
    "display_always_on",
    "dedicated_charger",
    "smart_sleep_enabled",
    "current_limiter_disabled",
    "history_enabled",
    "float_charging_enabled",
    "emergency_button_enabled",
    "dry_contact_intermittent",
    "discharge_overcurrent_2_enabled",
    "discharge_overcurrent_3_enabled",
    "gps_locks_charge",
    "gps_locks_discharge",
)
_JK02_32S = _JK02 | {
    "sleep_voltage": _numbered(0x01, _CELL),
    "soc_full_voltage": _numbered(0x07, _CELL),
    "soc_empty_voltage": _numbered(0x08, _CELL),
    "cell_charge_voltage": _numbered(0x09, _CELL),
    "cell_float_voltage": _numbered(0x0A, _CELL),
    "short_circuit_delay": _numbered(0x21, _SHORT_CIRCUIT_DELAY),
    "balancing_start_voltage": _numbered(0x22, _BALANCING_START),
    "board_address": SettingField(0x23, 270, "I", Number("", high=247, size=4)),
    "precharge_delay": SettingField(0x25, 274, "I", Number("s", high=255, size=4)),
    **{
        name: SettingField(
            _FIRST_FLAG_REGISTER + bit, FLAG_WORD, "H", Switch(), bit=bit, write_code="I"
        )
        for bit, name in enumerate(FLAGS)
    },
    "heater_start_temperature": SettingField(0x37, 284, "b", _WHOLE_DEGREES),
    "heater_stop_temperature": SettingField(0x38, 285, "b", _WHOLE_DEGREES),
    "sleep_delay": SettingField(0x39, 286, "B", Number("s", 1 / 3600, 3600, 360_000, size=1)),
    "discharge_undertemperature_protection": SettingField(0x3A, 296, "b", _WHOLE_DEGREES),
    "discharge_undertemperature_release": SettingField(0x3B, 297, "b", _WHOLE_DEGREES),
    "absorption_time": _in_device_info(0xB3, 266, _TENTHS_OF_HOURS),
    "float_time": _in_device_info(0xB4, 267, _TENTHS_OF_HOURS),
    "emergency_duration": _in_device_info(0xB5, 269, Number("min", low=1, high=255, size=1)),
    "bulk_restart_soc": _in_device_info(0xB7, 278, _PERCENT.within(0, 50)),
    "uart1_protocol_number": _in_device_info(0xA5, 184, _CODE, "H"),
    "uart2_protocol_number": _in_device_info(0xA8, 218, _CODE, "H"),
    "uart3_protocol_number": _in_device_info(0xB6, 270, _CODE, "H"),
    "can_protocol_number": _in_device_info(0xA6, 185, _CODE, "H"),
    "buzzer_trigger": _in_device_info(0xA9, 234, _CODE, "H"),
    "dry_contact_1_trigger": _in_device_info(0xAA, 235, _CODE, "H"),
    "dry_contact_2_trigger": _in_device_info(0xAB, 236, _CODE, "H"),
    "voltage_calibration": SettingField(0x64, 150, "I", _PACK_VOLTAGE, RecordType.CELL_INFO),
    # The record has the time that it has left.
    "emergency_mode": SettingField(0x6B, 218, "H", Switch(), RecordType.CELL_INFO, write_code="I"),
    "clock": SettingField(0x6C, 262, "I", Clock(), RecordType.CELL_INFO),
    "soc": SettingField(0x6E, 173, "B", _PERCENT, RecordType.CELL_INFO),
    "soh": SettingField(0x6F, 190, "B", _PERCENT, RecordType.CELL_INFO),
}
_JK02_24S = _JK02 | {
    "cell_count": _numbered(0x1C, _CELL_COUNT.within(2, 24)),
    "short_circuit_delay": SettingField(0x25, 134, "I", _SHORT_CIRCUIT_DELAY),
    "balancing_start_voltage": SettingField(0x26, 138, "I", _BALANCING_START),
    "device_id": SettingField(0x9F, OWNER_TEXT, "16s", _OWNER_TEXT, RecordType.DEVICE_INFO),
    "voltage_calibration": SettingField(0x21, 118, "I", _PACK_VOLTAGE, RecordType.CELL_INFO),
}
_JK04 = {
    "balancing": SettingField(0x6C, 114, "B", Switch()),
    "cell_count": SettingField(0x1C, 34, "H", replace(_CELL_COUNT, high=24)),
    "shutdown_voltage": SettingField(0x20, 38, "f", _thousandths("V", 2, 3.7)),
    "balancing_start_voltage": SettingField(0x58, 98, "f", _BALANCING_START),
    "balancing_start_delta": SettingField(0x64, 106, "f", _thousandths("V", 0.002, 1)),
    "balancing_current_limit": SettingField(0x68, 110, "f", _thousandths("A", 0.1, 10)),
}
FIELDS: Mapping[Layout, Mapping[str, SettingField]] = {
    Layout.JK02_32S: _JK02_32S,
    Layout.JK02_24S: _JK02_24S,
    Layout.JK04: _JK04,
}
_BY_RECORD = {
    (layout, record): {name: field for name, field in fields.items() if field.record is record}
    for layout, fields in FIELDS.items()
    for record in RecordType
}


def fields_in(record: RecordType, layout: Layout) -> Mapping[str, SettingField]:
    return _BY_RECORD[layout, record]


def has_settings_mask(view: RecordView) -> bool:
    return _settings_mask(view) & _SHARED_REGISTERS == _SHARED_REGISTERS


def decode_settings(view: RecordView, layout: Layout) -> dict[str, Value]:
    """The settings that this board has. Raises `FrameError` if they do not fit the layout."""
    mask = _settings_mask(view) if layout is Layout.JK02_32S else 0
    settings = {
        name: value
        for name, field in fields_in(RecordType.SETTINGS, layout).items()
        if (not mask or mask >> field.register & 1) and (value := field.read(view)) is not None
    }
    is_sane = 1 <= int(settings.get("cell_count", 1)) <= _CELL_COUNT.high
    is_sane &= all(math.isfinite(float(value)) for value in settings.values())
    require(is_sane, f"it does not hold the settings of a {layout} board")
    return settings


def decode_further_settings(view: RecordView, record: RecordType, board: Board) -> dict[str, Value]:
    """The settings that show in the device info or in the cell info, as far as they can be set."""
    return {
        name: value
        for name, field in fields_in(record, board.layout).items()
        if board.takes(field.register) and (value := field.read(view)) is not None
    }


def _settings_mask(view: RecordView) -> int:
    return int.from_bytes(view.value(SETTINGS_MASK, "8s") or b"", "little")
