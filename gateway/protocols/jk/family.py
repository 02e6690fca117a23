"""The registry entry of JK, and its frames explained for `decode`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from gateway.model.quantities import Measure, Quantity, Rank
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message, messages, name_of
from gateway.protocols.jk import frame
from gateway.protocols.jk.driver import JkDriver
from gateway.protocols.jk.password import conceal
from gateway.protocols.jk.registers import CELLS, split_registers
from gateway.protocols.jk.settings import SETTINGS, decode_settings
from gateway.protocols.jk.telemetry import decode_info, decode_reading


def _explain(raw: bytes) -> Message:
    parsed = frame.parse(raw)
    direction = "reply" if parsed.is_from_bms else "request"
    title = f"{name_of(frame.Command, parsed.command)} {direction}"
    fields = {"command": parsed.command, "source": parsed.source, "type": parsed.type}
    if len(parsed.payload) < 2:
        return Message(raw, title, fields=fields | {"register": parsed.payload.hex()})
    registers = split_registers(parsed.payload)
    message = Message(raw, title, fields=fields, settings=decode_settings(registers) or None)
    if not parsed.is_from_bms or CELLS not in registers:
        return message
    return replace(message, reading=decode_reading(registers), info=decode_info(registers))


def _decode(pieces: Iterable[bytes]) -> Iterator[Message]:
    for message in messages(frame.FRAMES, _explain, pieces):
        yield replace(message, raw=conceal(message.raw))


FAMILY = Family(
    name="jk",
    manufacturer="JK",
    links=("serial", "tcp"),
    driver=JkDriver,
    own_quantities=(
        Quantity(
            "cycled_capacity", "Cycled capacity", Measure.CHARGE, rank=Rank.RARE, only_rises=True
        ),
    ),
    decode=_decode,
    settings=SETTINGS,
    baudrates=(115200,),
    bytes_per_reading=312,
    pauses_per_reading=JkDriver.gap,
    conceal=conceal,
)
