"""What is kept of a pack's cells across restarts. Resistances are in mΩ."""

import math
from dataclasses import dataclass, field
from functools import cache

from pydantic import TypeAdapter

from gateway.model import Value
from gateway.model.cells import ChargeEnd, RisenCell
from gateway.runtime.cells.steps import Step

_YEAR_3000 = 32_503_680_000


@dataclass(frozen=True, slots=True)
class Block:
    """The average of several steps."""

    time: float
    resistance: float
    excess: list[float]
    probe_spread: float | None


@dataclass(slots=True)
class ResistanceRecord:
    steps: int = 0
    open_steps: list[Step] = field(default_factory=list)
    """Those that do not fill a block yet."""
    blocks: list[Block] = field(default_factory=list)
    """The latest few. Those that made the baseline are not among them."""
    baseline: Block | None = None
    risen: list[RisenCell] | None = None

    @property
    def latest(self) -> Block | None:
        return self.blocks[-1] if self.blocks else self.baseline

    @property
    def cell_count(self) -> int | None:
        newest = self.open_steps[-1] if self.open_steps else self.latest
        return len(newest.excess) if newest else None


@dataclass(slots=True)
class CellRecord:
    resistances: ResistanceRecord = field(default_factory=ResistanceRecord)
    calibration: dict[str, Value] = field(default_factory=dict)
    """The settings under which the resistances were measured."""
    is_nickel: bool = False
    """Whether the cells have been seen at a voltage that LiFePO4 never has."""
    last_full: ChargeEnd | None = None
    last_empty: ChargeEnd | None = None

    def to_json(self) -> str:
        return _adapter().dump_json(self).decode()

    @staticmethod
    def from_json(stored: str) -> "CellRecord":
        """Raises `ValueError` for a damaged record."""
        record = _adapter().validate_json(stored)
        record._check()
        return record

    def _check(self) -> None:
        kept = self.resistances
        blocks = [*kept.blocks, *filter(None, [kept.baseline])]
        profiles = [each.excess for each in blocks] + [each.excess for each in kept.open_steps]
        if len({len(profile) for profile in profiles}) > 1:
            raise ValueError("its cell counts differ")
        if not all(math.isfinite(excess) for profile in profiles for excess in profile):
            raise ValueError("a resistance is not a number")
        if not all(0 < each.resistance < math.inf for each in blocks):
            raise ValueError("a median resistance is impossible")
        times = [each.time for each in blocks] + [each.since for each in kept.risen or ()]
        times += [end.time for end in (self.last_full, self.last_empty) if end]
        if not all(0 <= time < _YEAR_3000 for time in times):
            raise ValueError("a time is impossible")


@cache
def _adapter() -> TypeAdapter[CellRecord]:
    return TypeAdapter(CellRecord)
