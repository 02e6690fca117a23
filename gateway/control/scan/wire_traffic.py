"""Makes sense of the bytes on a wire whose protocol is not known."""

from collections.abc import Iterable, Iterator

from gateway import protocols
from gateway.links.endpoint import Endpoint
from gateway.protocols.base import ascii_envelope, dialects, modbus
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.family import Family
from gateway.protocols.base.framing import Found, FrameFormat
from gateway.protocols.base.message import found_in
from gateway.protocols.base.modbus import ModbusFrame

_MODBUS_FRAMES = modbus.frames()


def wired_families(endpoint: Endpoint) -> list[Family]:
    return [family for family in protocols.families() if endpoint.kind in family.links]


def families_by_baudrate(endpoint: Endpoint) -> dict[int | None, list[Family]]:
    """The rates to try, fastest first. A converter's rate is set in the converter."""
    wired = wired_families(endpoint)
    if endpoint.kind == "tcp":
        return {None: wired}
    rates = sorted({rate for family in wired for rate in family.baudrates}, reverse=True)
    return {rate: [family for family in wired if rate in family.baudrates] for rate in rates}


def frame_format(family: Family) -> FrameFormat | None:
    return getattr(family.driver, "frames", None)


def intact_frames(data: bytes, families: Iterable[Family]) -> Iterator[bytes]:
    """The frames with a right checksum, in Modbus or in the format of any of these families."""
    formats = [ascii_envelope.FRAMES, _MODBUS_FRAMES, *filter(None, map(frame_format, families))]
    for frames in dict.fromkeys(formats):
        yield from (frame for frame, fault in found_in(frames, [data]) if not fault)


def ascii_replies(frames: Iterable[bytes]) -> list[Envelope]:
    envelopes = filter(None, map(ascii_envelope.parse_if_intact, frames))
    return [envelope for envelope in envelopes if ascii_envelope.is_reply(envelope)]


def modbus_replies(frames: Iterable[bytes]) -> list[ModbusFrame]:
    whole = [frame for frame in frames if Found(frame) in found_in(_MODBUS_FRAMES, [frame])]
    return [parsed for parsed in map(modbus.parse, whole) if not parsed.is_request]


def describe_dialect(frame: Envelope) -> str:
    header = f"version {frame.version:02X}H, CID1 {frame.first_code:02X}H"
    if names := dialects.protocols_for(frame):
        return f"the dialect of {' or '.join(names)} ({header}), but gave no reading"
    return f"a dialect that the gateway does not support ({header})"


def at_rate(endpoint: Endpoint) -> str:
    """The end of a phrase that names the baud rate, if the link has one."""
    return f" at {endpoint.speed} baud" if endpoint.speed else ""
