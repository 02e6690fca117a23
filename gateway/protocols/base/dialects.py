"""Tells Seplos V2, PACE and Pylontech apart by their replies.

They share an envelope, and two of them the very same request, but their scales differ tenfold. So
a reply in the wrong decoder would give believable numbers that are wrong. In a reading (42H):

| Dialect   | Version | Voltage | After the item count                     |
|-----------|---------|---------|------------------------------------------|
| Seplos V2 | 20H     | 10 mV   | As many words as it says, at least six   |
| Pylontech | 20H     | mV      | 4 bytes if it says 2, 10 if it says 4    |
| PACE      | 25H     | mV      | 6 bytes or more, whatever it says        |

Other replies are judged by their version, and then by their layout or size.
"""

from typing import TypeVar

from gateway.errors import FrameError, NoReply, OtherProtocol
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import Codes, Measurements, split_records
from gateway.protocols.base.fields import Fields
from gateway.protocols.base.message import Message
from gateway.protocols.base.requester import Accept, Requester

T = TypeVar("T")

SEPLOS, PACE, PYLONTECH = "seplos-rs485", "pace", "pylontech"
VERSIONS = {SEPLOS: 0x20, PYLONTECH: 0x20, PACE: 0x25}
BATTERY = 0x46
"""The first code (CID1) of all three."""
PYLONTECH_ITEM_BYTES = {2: 4, 4: 10}
PYLONTECH_FLAG_TAILS = (8, 9, 10)

_MAKES = {SEPLOS: "Seplos V2", PACE: "PACE", PYLONTECH: "Pylontech"}
_OTHER_MAKES_VERSION = 0x22
_MIN_SEPLOS_ITEMS = 6
_MIN_RECORD_SIZE = 20
_SEPLOS_MASTER_POLL = 0x5A
_SEPLOS_SIZES = {7, 97, 169}  # its clock, a record of its history, its parameters
_PYLONTECH_SIZES = {6, 10, 17, 25}  # 96H, 92H, 93H, 47H
_IDENTITY_SIZE, _MAKER_AT = 32, 12


def protocols_for(frame: Envelope) -> tuple[str, ...]:
    """The protocols that this frame can belong to: none for a dialect that the gateway lacks."""
    if frame.first_code != BATTERY or frame.version == _OTHER_MAKES_VERSION:
        return ()
    is_success = frame.second_code == 0
    if is_success and (by_reading := _judge_reading(frame)) is not None:
        return by_reading
    if frame.version == VERSIONS[PACE]:
        return (PACE,)
    layout = _judge_layout(frame.data) if is_success else None
    if layout == SEPLOS or frame.second_code == _SEPLOS_MASTER_POLL:
        return (SEPLOS,)
    if frame.version == VERSIONS[PYLONTECH]:
        return (layout,) if layout else (SEPLOS, PYLONTECH)
    # The reply to 4FH is empty, and has the board's own protocol version in its header.
    return (SEPLOS, PYLONTECH) if is_success and not frame.data else ()


def mismatch(frame: Envelope, protocol: str) -> OtherProtocol | None:
    """Why this frame is not one of `protocol`, with the protocol to use instead."""
    if protocol in (others := protocols_for(frame)):
        return None
    header = f"version {frame.version:02X}H, CID1 {frame.first_code:02X}H"
    if not others:
        return OtherProtocol(
            f"the frame is intact, but in a dialect that the gateway does not support ({header})"
        )
    makes = " or ".join(_MAKES[other] for other in others)
    names = " or ".join(f'"{other}"' for other in others)
    return OtherProtocol(f"this is a {makes} frame ({header}); use protocol {names}", others)


def request_in(raw: bytes, protocol: str) -> Envelope | None:
    """The frame, if these bytes of any protocol are a request that could be this one's."""
    frame = ascii_envelope.parse_if_intact(raw)
    if frame and not ascii_envelope.is_reply(frame) and protocol in protocols_for(frame):
        return frame
    return None


def refusal(raw: bytes, error: OtherProtocol) -> Message:
    """What `decode` gives for such a frame."""
    return Message(raw, "frame of another protocol", problem=str(error))


async def ask_judged(
    requester: Requester, protocol: str, request: bytes, accept: Accept[T], timeout: float
) -> T:
    """Like `Requester.ask`, but raises `OtherProtocol` if only another dialect answers.

    Such a frame does not end the wait at once: on a mixed bus it may be a neighbour's.
    """
    asked = ascii_envelope.parse(request)
    mismatches: list[OtherProtocol] = []

    def judge(raw: bytes) -> T | None:
        frame = ascii_envelope.parse(raw)
        if not ascii_envelope.is_reply(frame) or not (error := mismatch(frame, protocol)):
            return accept(raw)
        mismatches.append(error)
        if frame.address == asked.address:
            raise error
        return None

    try:
        return await requester.ask(request, judge, timeout)
    except (NoReply, FrameError):
        if mismatches:
            raise mismatches[-1] from None
        raise


def _judge_reading(frame: Envelope) -> tuple[str, ...] | None:
    """The verdict on a reply that is plainly a reading, else `None`."""
    fields = Fields(frame.data[2:])
    try:
        record = Measurements.read(fields)
    except FrameError:
        return None
    in_millivolts, in_centivolts = map(record.voltage_matches_cells, (1, 10))
    has_seplos_items = _MIN_SEPLOS_ITEMS <= record.item_count == fields.left / 2
    if frame.version == VERSIONS[PACE]:
        if not in_centivolts:
            return None
        return (SEPLOS,) if has_seplos_items else ()
    if has_seplos_items and not in_millivolts:
        return (SEPLOS,)
    if not record.has_live_cells:
        return None
    if frame.version == VERSIONS[PYLONTECH] and record.item_count in PYLONTECH_ITEM_BYTES:
        rest = fields.left - PYLONTECH_ITEM_BYTES[record.item_count]
        if record.counts_millivolts and (rest == 0 or rest >= _MIN_RECORD_SIZE):
            return (PYLONTECH,)
    return () if in_millivolts or in_centivolts else None


def _judge_layout(data: bytes) -> str | None:
    """Whether a reply that is no reading is a Seplos's or a Pylontech's, if that shows."""
    if _has_seplos_flags(data) or len(data) in _SEPLOS_SIZES:
        return SEPLOS
    if _has_pylontech_flags(data) or len(data) in _PYLONTECH_SIZES:
        return PYLONTECH
    if len(data) == _IDENTITY_SIZE:
        maker = data[_MAKER_AT:].upper()
        if data.startswith(b"1101-") or maker.startswith(b"CAN"):
            return SEPLOS
        if maker.startswith((b"PYLON", b"SHENZHEN PACE")):
            return PYLONTECH
    return None


def _has_seplos_flags(data: bytes) -> bool:
    """A Seplos counts the bytes that follow its codes for the current and the voltage."""
    fields = Fields(data[2:])
    try:
        counted = Codes.read(fields, 3).tail[-1]
    except FrameError:
        return False
    return counted == fields.left > max(PYLONTECH_FLAG_TAILS)


def _has_pylontech_flags(data: bytes) -> bool:
    try:
        return bool(split_records(data, Codes.read, PYLONTECH_FLAG_TAILS))
    except FrameError:
        return False
