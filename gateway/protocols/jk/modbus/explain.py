"""The frames on a JK's Modbus, explained for `decode`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gateway.errors import FrameError
from gateway.protocols.base import modbus
from gateway.protocols.base.framing import Found
from gateway.protocols.base.message import Message, found_in, invalid, name_of
from gateway.protocols.base.modbus import ModbusFrame, ModbusFunction
from gateway.protocols.jk.modbus import blocks, frame
from gateway.protocols.jk.modbus.passwords import masked
from gateway.protocols.jk.modbus.registers import locate, view_of
from gateway.protocols.jk.records import record
from gateway.protocols.jk.records.explain import RecordExplainer
from gateway.protocols.jk.records.passwords import blanked
from gateway.protocols.jk.records.record import DATA_START, RecordType

_COMMANDS = {
    0x1600: "calibrate the voltage",
    0x1604: "shut down",
    0x1606: "calibrate the current",
    0x160A: "load the preset for nmc",
    0x160C: "load the preset for lfp",
    0x160E: "load the preset for lto",
    0x1610: "emergency mode",
    0x1612: "set the clock",
    0x161C: "send the device info",
    0x161E: "send the settings",
    0x1620: "send the cell info",
    0x1622: "send the detail log",
    0x1624: "send the logbook",
}
_PRESETS = {0x160A: "nmc", 0x160C: "lfp", 0x160E: "lto"}
# After a record: the start of an acknowledgement, as opposed to that of the next trigger.
_ACKNOWLEDGEMENT = re.compile(rb"..?\x10\x16(?!.\x00\x01\x02\x00)", re.DOTALL)


def decode(pieces: Iterable[bytes]) -> Iterator[Message]:
    explainer = _Explainer()
    for found in found_in(frame.FRAMES, pieces):
        raw, fault = _record_alone(found) or found
        if fault:
            yield invalid(blanked(raw), fault)
            continue
        try:
            yield replace(explainer.explain(raw), raw=masked(raw))
        except FrameError as error:
            yield invalid(blanked(raw), str(error))


def _record_alone(found: Found) -> Found | None:
    """Many logs keep a record and leave its acknowledgement out. Then only its pack is unknown."""
    raw, rest = found.frame[: record.SIZE], found.frame[record.SIZE :]
    is_whole = len(raw) == record.SIZE and raw.startswith(record.HEADER)
    if found.fault and is_whole and not _ACKNOWLEDGEMENT.match(rest):
        return Found(raw, record.record_fault(raw))
    return None


class _Explainer:
    """Remembers the latest read request, since its reply does not say what was read."""

    def __init__(self) -> None:
        self._records = RecordExplainer(is_modbus=True)
        self._request: ModbusFrame | None = None

    def explain(self, raw: bytes) -> Message:
        request, self._request = self._request, None
        if raw.startswith(record.HEADER):
            return self._record(raw)
        parsed = modbus.parse(raw)
        function = name_of(ModbusFunction, parsed.function & ~modbus.EXCEPTION)
        fields: dict[str, Any] = {"address": parsed.address}
        if parsed.function & modbus.EXCEPTION:
            [code] = parsed.data
            fields |= {"exception": code, "reason": frame.REFUSALS.get(code)}
            return Message(raw, f"{function} refusal", fields=fields)
        title = f"{function} {'request' if parsed.is_request else 'reply'}"
        message = Message(raw, title, fields=fields)
        if parsed.function == ModbusFunction.READ_HOLDING_REGISTERS and not parsed.is_request:
            return _read_reply(message, parsed, request)
        if parsed.is_request or parsed.function == ModbusFunction.WRITE_REGISTERS:
            register, count = parsed.start_and_count
            fields |= {"register": register, "register_hex": f"{register:04X}", "count": count}
        if parsed.function == ModbusFunction.WRITE_REGISTERS and parsed.is_request:
            return _write_request(message, parsed)
        self._request = parsed if parsed.is_request else None
        return message

    def _record(self, raw: bytes) -> Message:
        message = self._records.explain(raw[: record.SIZE])
        if len(raw) > record.SIZE and (reply := frame.parse_reply(raw)):
            return replace(message, fields={"address": reply.address, **message.fields})
        return message


def _read_reply(message: Message, reply: ModbusFrame, request: ModbusFrame | None) -> Message:
    place: tuple[RecordType, int] | None = None
    if request and request[:2] == reply[:2] and 2 * request.start_and_count[1] == len(reply.values):
        place = locate(request.start_and_count[0])
    elif kind := blocks.recognise_block(reply.values):
        place = kind, DATA_START
    if not place:
        return message
    kind, offset = place
    return blocks.with_values(message, kind, view_of(offset, reply.values))


def _write_request(message: Message, request: ModbusFrame) -> Message:
    register, _ = request.start_and_count
    if command := _COMMANDS.get(register):
        preset = {"chemistry": _PRESETS[register]} if register in _PRESETS else None
        return replace(message, fields={**message.fields, "command": command}, settings=preset)
    if not (place := locate(register)) or place[0] is RecordType.CELL_INFO:
        return message
    kind, offset = place
    settings = blocks.settings_in(kind, view_of(offset, request.values))
    return replace(message, settings=settings or None)
