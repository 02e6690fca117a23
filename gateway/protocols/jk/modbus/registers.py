"""JK's Modbus map, which is the records' data with each number big-endian.

A register's number is its block's base plus an offset in bytes, while a count is in words. So a
32-bit setting takes four numbers, and the usual addressing by words lands on another setting.
"""

import struct
from collections.abc import Mapping

from gateway.model import Setting, Value
from gateway.protocols.jk.records.record import DATA_START, SIZE, Layout, RecordType, RecordView
from gateway.protocols.jk.records.settings import FIELDS, FLAGS, SettingField, fields_in

LAYOUT = Layout.JK02_32S
BASES = {
    RecordType.SETTINGS: 0x1000,
    RecordType.CELL_INFO: 0x1200,
    RecordType.DEVICE_INFO: 0x1400,
}
BLOCK_SIZE = SIZE - DATA_START - 1
CHARGE_TIMES = ("absorption_time", "float_time")
"""The only settings in the device info that real boards take over Modbus."""
WRITTEN_FIELDS = {
    **fields_in(RecordType.SETTINGS, LAYOUT),
    **{name: FIELDS[LAYOUT][name] for name in CHARGE_TIMES},
}

_WORD = 2
# Settings that share one register, and so are written together.
_BLOCKS = {
    "flags": FLAGS,
    "heater": ("heater_start_temperature", "heater_stop_temperature"),
    "discharge cold": (
        "discharge_undertemperature_protection",
        "discharge_undertemperature_release",
    ),
    "charge times": CHARGE_TIMES,
}


def register_of(kind: RecordType, offset: int) -> int:
    return BASES[kind] + offset - DATA_START


def locate(register: int) -> tuple[RecordType, int] | None:
    """The record that a register lies in, and its offset there."""
    for kind, base in BASES.items():
        if 0 <= register - base < BLOCK_SIZE:
            return kind, register - base + DATA_START
    return None


def view_of(offset: int, registers: bytes) -> RecordView:
    return RecordView(registers, start=offset, byte_order=">")


def span_of(field: SettingField) -> slice:
    """The bytes that a write of this field covers: whole registers."""
    start = field.offset - field.offset % _WORD
    return slice(start, start + max(_WORD, struct.calcsize(field.code)))


def swapped(field: SettingField, raw: bytes) -> bytes:
    """A field's span in the other byte order. Two single bytes in a register keep their order."""
    return raw if struct.calcsize(field.code) == 1 else raw[::-1]


def encode_write(changes: Mapping[Setting, Value], record: bytes) -> bytes:
    """The values of the registers to write. What shares them is kept as the record has it."""
    changed = bytearray(record)
    for setting, value in changes.items():
        field = WRITTEN_FIELDS[setting.name]
        field.store(changed, value)
    return swapped(field, bytes(changed[span_of(field)]))


SETTINGS = tuple(
    Setting(
        name,
        register_of(field.record, span_of(field).start),
        field.kind,
        writable=name != "board_address",  # the DIP switches set it
        block=next((block for block, names in _BLOCKS.items() if name in names), None),
    )
    for name, field in WRITTEN_FIELDS.items()
)
