"""The values in a run of registers, as other programs read and write them with plain Modbus."""

import re
from contextlib import suppress
from dataclasses import replace

from gateway.errors import FrameError
from gateway.model import Value
from gateway.protocols.base.message import Message
from gateway.protocols.jk.modbus.registers import LAYOUT, view_of
from gateway.protocols.jk.records.cell_info import CELL_SLOTS, decode_reading, live_values
from gateway.protocols.jk.records.device_info import decode_identity
from gateway.protocols.jk.records.record import DATA_START, RecordType, RecordView
from gateway.protocols.jk.records.settings import decode_settings, fields_in

_FIRST_LIMITS = (
    "cell_undervoltage_protection",
    "cell_undervoltage_release",
    "cell_overvoltage_release",
    "cell_overvoltage_protection",
)
_CELL_VOLTS = (1, 5)
_MODEL_AND_VERSIONS = re.compile(rb"JK.{22}\d+\.\d", re.DOTALL)


def recognise_block(registers: bytes) -> RecordType | None:
    """Which block these registers begin, if their values show that. A reply has no register."""
    view, (low, high) = view_of(DATA_START, registers), _CELL_VOLTS
    if _MODEL_AND_VERSIONS.match(registers):
        return RecordType.DEVICE_INFO
    with suppress(FrameError):
        if decode_reading(view, LAYOUT, is_inverter_board=True).cell_voltages:
            return RecordType.CELL_INFO
    settings = settings_in(RecordType.SETTINGS, view)
    limits = [float(settings.get(name, 0)) for name in _FIRST_LIMITS]
    is_settings = limits == sorted(limits) and low < limits[0] < limits[-1] < high
    return RecordType.SETTINGS if is_settings else None


def settings_in(kind: RecordType, view: RecordView) -> dict[str, Value]:
    fields = fields_in(kind, LAYOUT).items()
    return {name: value for name, field in fields if (value := field.read(view)) is not None}


def with_values(message: Message, kind: RecordType, view: RecordView) -> Message:
    """The message with whatever values lie whole within the registers that were read."""
    if kind is RecordType.SETTINGS:
        return replace(message, settings=decode_settings(view, LAYOUT) or None)
    if kind is RecordType.DEVICE_INFO:
        return replace(
            message, info=decode_identity(view), settings=settings_in(kind, view) or None
        )
    values, has_cells = live_values(view, LAYOUT), view.start == DATA_START
    if has_cells and "soc" in values:
        probes = {name: value for name, value in values.items() if name.startswith("probe_")}
        reading = decode_reading(view, LAYOUT, is_inverter_board=True)
        return replace(message, reading=reading, fields={**message.fields, **probes})
    if has_cells:
        count = min(CELL_SLOTS[LAYOUT].size, len(view.data) // 2)
        values["cell_voltages"] = [mv / 1000 for mv in view.values(DATA_START, f"{count}H") if mv]
    return replace(message, fields={**message.fields, **values})
