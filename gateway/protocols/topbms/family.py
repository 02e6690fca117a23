"""The registry entry of TOPBMS, and its frames explained for `decode`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, cast

from gateway.errors import FrameError
from gateway.links.can_frame import split_frame
from gateway.model.values import Coded
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message, invalid
from gateway.protocols.topbms import groups
from gateway.protocols.topbms.assembler import Assembler
from gateway.protocols.topbms.driver import TopbmsDriver
from gateway.protocols.topbms.settings import SETTINGS, decode_settings
from gateway.protocols.topbms.telemetry import decode_reading

_LIVE_WORDS = {
    0x03: {"voltage": (0, 10), "current_magnitude": (1, 10)},
    0x04: {"soc": (1, 1)},
    0x05: {"remaining_capacity": (2, 10)},
    0x51: {"cell_min": (1, 1000), "cell_max": (2, 1000)},
}


def _decode(frames: Sequence[bytes]) -> Iterator[Message]:
    assemblers: defaultdict[int, Assembler] = defaultdict(Assembler)
    for raw in frames:
        can_id, data = split_frame(raw)
        fields: dict[str, Any] = {"id": f"0x{can_id:X}"}
        if len(data) == 3:
            yield _explain_command(raw, data, fields)
            continue
        try:
            number, group = groups.parse(data)
            yield _explain_group(raw, number, group, fields)
            if whole := assemblers[can_id].add(number, group, now=0):
                reading, settings = decode_reading(whole), decode_settings(whole)
                yield Message(b"", "whole broadcast", reading=reading, settings=settings)
        except FrameError as error:
            yield invalid(raw, str(error))


def _explain_command(raw: bytes, data: bytes, fields: dict[str, Any]) -> Message:
    if data in groups.HANDSHAKE:
        return Message(raw, "handshake", fields=fields)
    value = int.from_bytes(data[1:])
    named = {r.name: cast("Coded", r.kind).decode(value) for r in SETTINGS if r.at == data[0]}
    return Message(raw, f"command 0x{data[0]:02X}", fields=fields | (named or {"value": value}))


def _explain_group(raw: bytes, number: int, group: groups.Group, fields: dict[str, Any]) -> Message:
    if not 0 < number <= groups.LAST:
        raise FrameError(f"there is no group 0x{number:02X}")
    if number in groups.cell_groups(groups.MAX_CELLS):
        first = 3 * (number - groups.FIRST_CELLS) + 1
        fields |= {f"cell_{first + index}": group[index] / 1000 for index in range(3)}
    else:
        fields |= {"words": list(group[:3]), "last_byte": group[3]}
        fields |= {k: group[at] / scale for k, (at, scale) in _LIVE_WORDS.get(number, {}).items()}
    settings = decode_settings({number: group}) or None
    return Message(raw, f"group 0x{number:02X}", fields=fields, settings=settings)


FAMILY = Family(
    name="topbms",
    manufacturer="TOPBMS",
    links=("can",),
    driver=TopbmsDriver,
    decode=_decode,
    settings=SETTINGS,
)
