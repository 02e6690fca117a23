"""Makes sense of the bytes on a wire whose protocol is not known."""

from collections.abc import Iterable, Iterator

from gateway import protocols
from gateway.links.endpoint import Endpoint
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.family import Family
from gateway.protocols.base.framing import FrameFormat
from gateway.protocols.base.message import found_in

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


def at_rate(endpoint: Endpoint) -> str:
    """The end of a phrase that names the baud rate, if the link has one."""
    return f" at {endpoint.speed} baud" if endpoint.speed else ""
