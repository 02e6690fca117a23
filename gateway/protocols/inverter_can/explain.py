"""A log of CAN frames, explained for `decode`."""

from collections.abc import Iterable, Iterator

from gateway.links.can_frame import ID_SIZE, split_frame
from gateway.protocols.base.message import Message, invalid, name_of
from gateway.protocols.inverter_can.assembler import Assembler
from gateway.protocols.inverter_can.frames import FROM_THE_INVERTER, MAX_DATA, Frames, Id
from gateway.protocols.inverter_can.identity import decode_identity
from gateway.protocols.inverter_can.telemetry import decode_reading, values_of

_BATTERY_IDS = range(0x350, 0x390)
_MAX_FRAMES_IN_A_SET, _MAX_FRAMES_BEFORE_A_SET = 500, 4
_OTHER_PROTOCOLS = {
    range(0x311, 0x322): "Growatt's protocol",
    range(0x400, 0x41F): "Pytes's own protocol",
    range(0x4210, 0x4300): "Pylontech's high-voltage protocol",
}


def explain(pieces: Iterable[bytes]) -> Iterator[Message]:
    """Each frame by itself, and after each set of frames the reading that it gives."""
    assembler = Assembler()
    for second, one_set in enumerate(_sets(pieces)):  # a log has no times
        own = dict(split_frame(raw) for raw in one_set if _is_from_a_battery(raw))
        for can_id, data in own.items():
            assembler.add(can_id, data, second)
        frames = assembler.frames(second)
        yield from (_explain_frame(raw, frames) for raw in one_set)
        if Id.MEASUREMENTS in frames and own:
            reading, info = decode_reading(frames), decode_identity(frames)
            yield Message(b"", "whole set", reading=reading, info=info)


def _sets(pieces: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Splits a log wherever one of the battery's ids comes again."""
    one_set: list[bytes] = []
    ids: set[bytes] = set()
    for raw in pieces:
        if _is_from_a_battery(raw):
            if raw[:ID_SIZE] in ids:
                yield one_set
                one_set, ids = [], set()
            ids.add(raw[:ID_SIZE])
        one_set.append(raw)
        if len(one_set) >= (_MAX_FRAMES_IN_A_SET if ids else _MAX_FRAMES_BEFORE_A_SET):
            yield one_set
            one_set, ids = [], set()
    yield one_set


def _is_from_a_battery(raw: bytes) -> bool:
    return split_frame(raw)[0] in _BATTERY_IDS and not _problem(raw)


def _problem(raw: bytes) -> str | None:
    can_id, data = split_frame(raw)
    if not data and can_id in _BATTERY_IDS:
        return "it has no data"
    if len(data) > MAX_DATA:
        return f"it has {len(data)} bytes of data, and a CAN frame at most {MAX_DATA}"
    if not can_id:
        return "it has no id; give each frame as candump prints it, such as 355#1A006400"
    return None


def _explain_frame(raw: bytes, frames: Frames) -> Message:
    if problem := _problem(raw):
        return invalid(raw, problem)
    can_id, data = split_frame(raw)
    fields = {"id": f"0x{can_id:X}"}
    if can_id in FROM_THE_INVERTER:
        return Message(raw, f"from the inverter (0x{can_id:X})", fields=fields)
    if can_id not in _BATTERY_IDS:
        other = next((name for ids, name in _OTHER_PROTOCOLS.items() if can_id in ids), None)
        belongs = f"its id 0x{can_id:X} belongs to {other or 'another protocol'}"
        if not frames:
            return invalid(raw, belongs)
        # Many batteries send their maker's own frames beside the broadcast.
        return Message(raw, "ignored frame", fields=fields | {"reason": belongs})
    title = name_of(Id, can_id).replace("unknown command", "unknown frame")
    identity = decode_identity({can_id: data}).as_payload()
    named = {key: value for key, value in identity.items() if value}
    return Message(raw, title, fields=fields | values_of(can_id, frames) | named)
