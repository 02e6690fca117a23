"""The frames of JK's Bluetooth, explained for `decode` and concealed for recordings."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from gateway.model import Value
from gateway.model.values import Number
from gateway.protocols.base.message import Message, messages, name_of
from gateway.protocols.jk.ble import frame
from gateway.protocols.jk.ble.frame import Command, Request
from gateway.protocols.jk.ble.writes import decode_write
from gateway.protocols.jk.records.explain import RecordExplainer
from gateway.protocols.jk.records.passwords import blanked, conceal_traffic, masked_record
from gateway.protocols.jk.records.record import Layout, sealed
from gateway.protocols.jk.records.settings import FIELDS

_COMMANDS = frozenset(Command)


def decode(pieces: Iterable[bytes]) -> Iterator[Message]:
    explain = partial(_explain, RecordExplainer(is_modbus=False))
    for message in messages(frame.FRAMES, explain, pieces):
        raw = blanked(message.raw) if message.problem else _masked(message.raw)
        yield replace(message, raw=raw)


def conceal(traffic: bytes) -> bytes:
    """The same number of bytes, in which good frames stay good."""
    return conceal_traffic(traffic, frame.FRAMES, _masked)


def _masked(raw: bytes) -> bytes:
    if frame.is_record(raw):
        return masked_record(raw)
    request = frame.parse_request(raw)
    if request.register in _COMMANDS or any(decode_write(request, layout) for layout in Layout):
        return raw
    # In a log of the maker's app, any other write may be a new password.
    return sealed(raw[: frame.VALUE_START] + blanked(raw[frame.VALUE_START : -1]))


def _explain(records: RecordExplainer, raw: bytes) -> Message:
    if frame.is_record(raw):
        return records.explain(raw)
    request = frame.parse_request(raw)
    fields: dict[str, Any] = {"register": request.register}
    if request.register == Command.ACKNOWLEDGEMENT:
        return Message(raw, "acknowledgement", fields=fields)
    if request.register in _COMMANDS:
        return Message(raw, f"{name_of(Command, request.register)} request", fields=fields)
    title = f"write (0x{request.register:02X}) request"
    if records.layout:
        settings = decode_write(request, records.layout) or None
        return Message(
            raw, title, fields=fields | {"layout": str(records.layout)}, settings=settings
        )
    meanings = _plausible_meanings(request)
    fields |= {f"in_{layout}": meaning for layout, meaning in meanings.items()}
    first = next(iter(meanings.values()), None)
    is_clear = all(meaning == first for meaning in meanings.values())
    return Message(raw, title, fields=fields, settings=first if is_clear else None)


def _plausible_meanings(request: Request) -> dict[str, dict[str, Value]]:
    """What the write means in each layout in which its value is in range."""
    return {
        str(layout): {name: value}
        for layout in Layout
        for name, value in decode_write(request, layout).items()
        if not isinstance(kind := FIELDS[layout][name].kind, Number)
        or kind.low <= float(value) <= kind.high
    }
