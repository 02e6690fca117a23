"""The parts of the 42H and 44H replies that Seplos V2, PACE and Pylontech lay out alike."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

from gateway.errors import FrameError
from gateway.protocols.base.fields import Fields, require

T = TypeVar("T")

READINGS, FLAGS = 0x42, 0x44
ALL_PACKS = 0xFF
LOW, HIGH = 1, 2
MAX_CELLS, MAX_PROBES = 32, 16
_NO_PROBE = {0, 0x8000, 0xFFFF}
_LEVELS = {LOW: "low", HIGH: "high"}
_MAX_MILLIVOLTS = 0xFFFF
_CELL_MILLIVOLTS = range(1000, 5000)
_TOLERANCE = 0.02


class Measurements(NamedTuple):
    """How a pack's record in 42H begins. Only the cells have one unit everywhere: mV."""

    cells: Sequence[int]
    temperatures: Sequence[int]
    current: int
    voltage: int
    remaining: int
    item_count: int
    """The byte that each dialect uses in its own way to announce what follows."""

    @classmethod
    def read(cls, fields: Fields) -> "Measurements":
        cells = fields.unpack(f"{_cell_count(fields)}H")
        temperatures = fields.unpack(f"{_probe_count(fields)}H")
        return cls(cells, temperatures, *fields.unpack("h2HB"))

    @property
    def is_blank(self) -> bool:
        """Whether the record only keeps the place of a pack that is absent."""
        return not any(self.cells)

    @property
    def has_live_cells(self) -> bool:
        """Whether most cells have a cell's voltage. A reply of flags can pass for a record too."""
        return 2 * sum(cell in _CELL_MILLIVOLTS for cell in self.cells) > len(self.cells)

    def voltage_matches_cells(self, millivolts_per_count: int) -> bool:
        total = sum(self.cells)
        is_close = abs(self.voltage * millivolts_per_count - total) <= _TOLERANCE * total
        return is_close and self.has_live_cells

    @property
    def counts_millivolts(self) -> bool:
        """Whether the voltage is nearer to the cells' sum than to a tenth of it.

        It need not match, since a pack with a broken sense wire must still be read.
        """
        total = sum(self.cells)
        return total > _MAX_MILLIVOLTS or self.voltage * 3 >= total

    @property
    def volts(self) -> float:
        """The voltage of a dialect that counts mV. The word ends at 65.535 V, but cells go on."""
        total = sum(self.cells)
        return (total if total > _MAX_MILLIVOLTS else self.voltage) / 1000

    def celsius(self, zero: int) -> list[float | None]:
        """`zero` is the dialect's count for 0 °C, in 0.1 K."""
        return [None if raw in _NO_PROBE else (raw - zero) / 10 for raw in self.temperatures]


class Codes(NamedTuple):
    """A pack's record in 44H of PACE or Pylontech: a code for each cell and probe, and a tail."""

    cells: bytes
    probes: bytes
    tail: bytes

    @classmethod
    def read(cls, fields: Fields, tail_size: int) -> "Codes":
        cells = fields.take(_cell_count(fields))
        are_voltages = all(high << 8 in _CELL_MILLIVOLTS for high in cells[::2])
        require(not are_voltages, "it has voltages where the cells' codes belong")
        probes = fields.take(_probe_count(fields))
        return cls(cells, probes, fields.take(tail_size))

    def as_extra(self, probe_names: Iterable[object]) -> dict[str, dict[str, str]]:
        totals = ["charge_current", "voltage", "discharge_current"]
        return {
            "cell_alarms": named_levels(self.cells, range(1, len(self.cells) + 1)),
            "temperature_alarms": named_levels(self.probes, probe_names),
            "pack_alarms": named_levels(self.tail, totals),
        }


def named_levels(codes: bytes, names: Iterable[object]) -> dict[str, str]:
    """`low`, `high` or `other` for each of the names whose code is not normal."""
    pairs = zip(names, codes, strict=False)
    return {str(name): _LEVELS.get(code, "other") for name, code in pairs if code}


def split_records(
    data: bytes, read: Callable[[Fields, int], T], tail_sizes: Sequence[int] = (0,)
) -> list[T]:
    """The records of a reply. `read` takes one, given the size of its tail.

    The second byte is either the number of records or the number of the only pack. No byte gives
    the size of a tail, so it is the one with which the records end exactly where the data does.
    `tail_sizes` begin with the smallest.
    """
    require(len(data) > 2, "it holds no record")
    stated, body = data[1], data[2:]
    with suppress(FrameError):
        fields = Fields(body)
        first = read(fields, tail_sizes[0])
        if not fields.left:
            return [first]
        first_size = len(body) - fields.left - tail_sizes[0]
        for count in (stated, 1) if 1 < stated < ALL_PACKS else (1,):
            for tail_size in _likely_tails(body, first_size, count, tail_sizes):
                with suppress(FrameError):
                    fields = Fields(body)
                    records = [read(fields, tail_size) for _ in range(count)]
                    fields.end()
                    return records
    raise FrameError("the counts in its records do not add up to its length")


def _likely_tails(body: bytes, first_size: int, count: int, tail_sizes: Sequence[int]) -> list[int]:
    """The sizes that are worth decoding with. `first_size` is the first record's, less its tail."""
    if_all_alike = len(body) // count - first_size
    sizes = [if_all_alike] if if_all_alike in tail_sizes else []
    if count > 1:  # the packs may differ in their cells, but each record begins with their count
        room = len(body) - first_size
        sizes += (n for n in tail_sizes if n < room and 0 < body[first_size + n] <= MAX_CELLS)
    return sizes


def state_of_charge(remaining: float, full: float) -> float | None:
    return min(100.0, round(100 * remaining / full, 1)) if full else None


def _cell_count(fields: Fields) -> int:
    require(0 < (count := fields.byte()) <= MAX_CELLS, "its cell count is impossible")
    return count


def _probe_count(fields: Fields) -> int:
    require((count := fields.byte()) <= MAX_PROBES, "its probe count is impossible")
    return count
