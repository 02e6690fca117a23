"""Explains the frames that both Seplos protocols have."""

from typing import Any

from gateway.protocols.base.fields import text
from gateway.protocols.base.message import Message, name_of
from gateway.protocols.seplos import parameters
from gateway.protocols.seplos.commands import Command, Frame, outcome
from gateway.protocols.seplos.history import decode_clock, decode_record


def header(frame: Frame) -> dict[str, Any]:
    return {"version": f"{frame.version:02X}H", "address": frame.address}


def explain_request(raw: bytes, frame: Frame) -> Message:
    title = f"{name_of(Command, frame.second_code)} request"
    if frame.second_code == Command.WRITE_PARAMETERS:
        return _block(raw, title, frame)
    return Message(raw, title, fields=header(frame) | {"data": frame.data.hex(" ")})


def explain_reply(raw: bytes, frame: Frame, command: int | None) -> Message:
    """`command` is `None` where neither the frame nor its shape tells it."""
    title = "reply" if command is None else f"{name_of(Command, command)} reply"
    fields = header(frame) | {"return_code": frame.second_code}
    match command if frame.data and not frame.second_code else None:
        case Command.READ_PARAMETERS:
            return _block(raw, title, frame)
        case Command.READ_CLOCK:
            return Message(raw, title, fields=fields | {"clock": decode_clock(frame.data)})
        case Command.HISTORY:
            record, is_last = decode_record(frame.data, cell_count=16)
            fields |= {"recorded": record.time, "is_last": is_last}
            return Message(raw, title, fields=fields, reading=record.reading)
    fields |= {"outcome": outcome(frame.second_code), "data": frame.data.hex(" ")}
    return Message(raw, title, fields=fields)


def _block(raw: bytes, title: str, frame: Frame) -> Message:
    block = parameters.checked(frame.data)
    fields = header(frame) | {
        "model": text(block[parameters.MODEL_AT :]),
        "function_switches": block[parameters.MODEL_AT - 8 : parameters.MODEL_AT].hex(),
    }
    return Message(raw, title, fields=fields, settings=parameters.decode_parameters(block))
