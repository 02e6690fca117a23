"""A PACE's measurements (42H), and whose they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from gateway.model import Reading
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import (
    ALL_PACKS,
    Measurements,
    split_records,
    state_of_charge,
)
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.pace.commands import MASTER

T = TypeVar("T")

KELVIN = 2730
PROBES_WITH_BOARD = 6
"""With this many, the last two are the MOSFETs' and the air's. Other orders are not known."""
# Tails of 0, 1, 10, 14, 22 and 26 bytes are known. A much longer one could be a second record.
_TAIL_SIZES = range(37)
_HEALTH_AT = 9
_FULL = 100


@dataclass(frozen=True)
class PackRecords(Generic[T]):
    """The records of a 42H or 44H reply."""

    by_pack: dict[int, T]
    sender: int
    """The address in the reply's header. On RS232 it is the cabled pack's, whichever was asked."""
    is_counted: bool
    """Whether it is a reply for all packs that says how many there are."""

    @property
    def cabled(self) -> int:
        """The pack that sent the reply. The others' records it has only relayed."""
        return MASTER if len(self.by_pack) > 1 else self.sender


def by_pack(
    reply: Envelope, read: Callable[[Fields, int], T], tail_sizes: Sequence[int], *, asked_all: bool
) -> PackRecords[T]:
    """Split a reply, and work out the number of the pack that each record is of."""
    records = split_records(reply.data, read, tail_sizes)
    if len(records) > 1:
        return PackRecords(dict(enumerate(records, MASTER)), reply.address, is_counted=True)
    # Only a master relays. It names the pack, where other boards may put 0, 1 or an echo.
    stated = reply.data[1]
    is_relayed = reply.address == MASTER and MASTER < stated < ALL_PACKS
    require(not (is_relayed and asked_all), f"it counts {stated} records, but holds one")
    number = stated if is_relayed else reply.address
    return PackRecords({number: records[0]}, reply.address, asked_all and stated == 1)


def decode_readings(reply: Envelope, *, asked_all: bool = False) -> PackRecords[Reading | None]:
    """`None` stands for a record of zeros, which keeps the place of an absent pack."""
    return by_pack(reply, _read_record, _TAIL_SIZES, asked_all=asked_all)


def build_reading(measured: Measurements, full: int) -> Reading:
    """What a live record and a record of the history have in common."""
    probes = measured.celsius(KELVIN)
    mosfet = ambient = None
    if len(probes) == PROBES_WITH_BOARD:
        *probes, mosfet, ambient = probes
    return Reading(
        voltage=measured.volts,
        current=measured.current / 100,
        soc=state_of_charge(measured.remaining, full),
        remaining_capacity=measured.remaining / 100,
        full_capacity=full / 100,
        cell_voltages=[cell / 1000 for cell in measured.cells],
        temperatures=probes,
        mosfet_temperature=mosfet,
        ambient_temperature=ambient,
    )


def _read_record(fields: Fields, tail_size: int) -> Reading | None:
    measured = Measurements.read(fields)  # its item count says nothing of the record's length
    full, cycles, rated = fields.unpack("3H")
    tail = fields.take(tail_size)
    if measured.is_blank:
        return None
    # The flags of two packs can have the length of one pack's measurements.
    require(measured.cells.count(0) <= len(measured.cells) / 2, "most of its cells have no voltage")
    require(measured.counts_millivolts, "its voltage is far below the sum of its cells")
    reading = build_reading(measured, full)
    reading.cycles, reading.rated_capacity = cycles, rated / 100
    if tail and tail[0] <= _FULL:
        reading.soc = tail[0]
    if len(tail) > _HEALTH_AT:  # the lifetime totals before it are junk on most boards
        reading.soh = tail[_HEALTH_AT]
    return reading
