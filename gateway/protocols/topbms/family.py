"""The registry entry of TOPBMS, and its frames explained for `decode`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, cast

from gateway.errors import FrameError, UsageError
from gateway.links.can_frame import CanFilter, split_frame
from gateway.model.quantities import Measure, Pace, Quantity, Rank
from gateway.model.values import Coded
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message, invalid
from gateway.protocols.topbms import COMMAND_ID, DATA_ID, KEYS, groups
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


def _decode(frames: Iterable[bytes]) -> Iterator[Message]:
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


class TopbmsFamily(Family):
    """Units share a bus by their CAN ids, where other families have an address."""

    def can_filters(self, bus_address: BusAddress) -> list[CanFilter]:
        return [CanFilter(bus_address[DATA_ID], is_extended=True)]

    def check(self, bus_address: BusAddress) -> None:
        if len(_ids(bus_address)) == 1:
            raise UsageError("can_command_id must differ from can_data_id.")

    def clash(self, first: BusAddress, second: BusAddress) -> str | None:
        if _ids(first) & _ids(second):
            return "their ids overlap; give each its own can_data_id and can_command_id"
        return None

    def describe(self, bus_address: BusAddress) -> str:
        return f"ids 0x{bus_address[DATA_ID]:X} and 0x{bus_address[COMMAND_ID]:X}"

    def can_id_of(self, data: bytes) -> int:
        return {3: COMMAND_ID.default, 8: DATA_ID.default}.get(len(data)) or 0


def _ids(bus_address: BusAddress) -> set[int]:
    return {bus_address[DATA_ID], bus_address[COMMAND_ID]}


FAMILY = TopbmsFamily(
    name="topbms",
    manufacturer="TOPBMS",
    links=("can",),
    driver=TopbmsDriver,
    own_quantities=(
        Quantity("channel_enabled", "Channel enabled", Measure.FLAG, Pace.FLAGS),
        Quantity("last_protection", "Last protection", pace=Pace.FLAGS, rank=Rank.DIAGNOSTIC),
    ),
    decode=_decode,
    settings=SETTINGS,
    own_keys=KEYS,
    scan_hint="if the BMS's ids were changed in its app, set can_data_id and can_command_id",
)
