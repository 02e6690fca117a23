"""Requests, replies and stretches of a bus, explained for `decode`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gateway.protocols.base import modbus
from gateway.protocols.base.message import Message, found_in, invalid, name_of
from gateway.protocols.base.modbus import EXCEPTION, ModbusFrame, ModbusFunction
from gateway.protocols.seplos_v3 import blocks, identity
from gateway.protocols.seplos_v3.blocks import COILS, PCT, REGISTERS, SCA, SFA, SPA, VIA, Block
from gateway.protocols.seplos_v3.overhearer import Assembler, BlockNamer
from gateway.protocols.seplos_v3.requests import refusal_reason
from gateway.protocols.seplos_v3.settings import decode_settings
from gateway.protocols.seplos_v3.telemetry import as_reading, live_values

_WRITTEN_BLOCKS = {ModbusFunction.WRITE_REGISTERS: SPA, ModbusFunction.WRITE_COILS: SFA}


def explain(pieces: Iterable[bytes]) -> Iterator[Message]:
    """Each frame by itself, and after a pack's three blocks the reading that they make."""
    namer, assembler = BlockNamer(), Assembler()
    for raw, fault in found_in(blocks.FRAMES, pieces):
        if fault:
            yield invalid(raw, fault)
            continue
        block = namer.follow(frame := modbus.parse(raw))
        header = {"address": frame.address}
        message = _explain_block(raw, block, frame) if block else _explain_other(raw, frame)
        yield replace(message, fields={**header, **message.fields})
        if block and (reading := assembler.add(frame.address, block, frame.values, now=0)):
            yield Message(
                b"", f"whole reading of pack {frame.address}", fields=header, reading=reading
            )


def _explain_block(raw: bytes, block: Block, reply: ModbusFrame) -> Message:
    title, data = f"{block.name} reply", reply.values
    if block == VIA:
        return Message(raw, title, info=identity.decode_identity(data))
    if block == PCT:
        return Message(raw, title, fields=identity.decode_inverter_protocol(data))
    if block == SCA and (clock := identity.decode_clock(data)):
        return Message(raw, title, settings={"clock": clock})
    if settings := decode_settings(block, data):
        return Message(raw, title, settings=settings)
    if values := live_values(block, data):
        return Message(raw, title, reading=as_reading(values | {"address": reply.address}))
    return Message(raw, title, fields=_undecoded(reply))


def _explain_other(raw: bytes, frame: ModbusFrame) -> Message:
    function = name_of(ModbusFunction, frame.function & ~EXCEPTION)
    if frame.function & EXCEPTION:
        fields = {"exception": frame.data[0], "reason": refusal_reason(frame.data[0])}
        return Message(raw, f"refusal of {function}", fields=fields)
    if frame.function in _WRITTEN_BLOCKS:
        return _explain_write(raw, frame, function)
    if frame.function not in {REGISTERS, COILS}:
        return invalid(raw, f"a Seplos V3 does not use {function}; this is another Modbus device's")
    if not frame.is_request:
        return Message(raw, "reply whose request is needed to name it", fields=_undecoded(frame))
    block = blocks.requested(frame)
    return Message(raw, f"{block.name if block else function} request", fields=_range(frame))


def _explain_write(raw: bytes, frame: ModbusFrame, function: str) -> Message:
    if not frame.is_request:
        return Message(raw, f"{function} reply", fields=_range(frame))
    block = _WRITTEN_BLOCKS[ModbusFunction(frame.function)].part(*frame.start_and_count)
    if settings := decode_settings(block, frame.values):
        return Message(raw, f"{function} request", fields=_range(frame), settings=settings)
    return Message(raw, f"{function} request", fields=_range(frame) | _undecoded(frame))


def _range(frame: ModbusFrame) -> dict[str, Any]:
    start, count = frame.start_and_count
    return {"start": f"0x{start:04X}", "count": count}


def _undecoded(frame: ModbusFrame) -> dict[str, Any]:
    is_bits = frame.function in {COILS, ModbusFunction.WRITE_COILS}
    return {"bytes": list(frame.values)} if is_bits else {"words": list(blocks.words(frame.values))}
