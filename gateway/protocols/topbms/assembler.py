"""Assembles a TOPBMS's CAN frames into whole broadcasts.

Theory of operation. The unit repeats some eighty numbered groups, one a frame. They may come in any
order, frames get lost, and nothing marks where a broadcast begins. A reading must not mix two
broadcasts: the current and its sign are in different groups.

1. Groups are collected in a `_PartialBroadcast`. A pause that stands out, or a pause before a group
   that is there already, starts a new one.
2. The cell count says which groups are needed. Optional groups that a unit has not sent in its
   first few cycles are no longer waited for.
3. The broadcast is whole when all needed groups are there, none is too old, and the current and the
   status came close together, or in one pass that began at a pause.
4. A whole broadcast is handed out once, so no old value is passed on as new.
"""

from dataclasses import dataclass, field

from gateway.protocols.topbms.groups import (
    CELL_COUNT,
    CURRENT,
    MAX_CELLS,
    OPTIONAL,
    STATUS,
    Group,
    Groups,
    needed,
)

FRESH_FOR = 3.0
BROADCAST_TIMEOUT = 6.0
_PAUSE = 0.05
_CYCLES_TO_SHOW_UP = 3


@dataclass(slots=True)
class _PartialBroadcast:
    """The groups that have come so far, and when each came."""

    leading_gap: float
    longest_gap: float = 0
    duration: float = 0
    frames: int = 0
    groups: dict[int, Group] = field(default_factory=dict)
    arrivals: dict[int, tuple[int, float]] = field(default_factory=dict)
    """Each group's place among the frames, and its time."""

    def is_ended_by(self, number: int, gap: float) -> bool:
        """Whether this group begins the next broadcast, judged by the pause before it."""
        stands_out = gap > max(1.5 * self.leading_gap, 3 * self.duration / self.frames)
        return gap > _PAUSE and (stands_out or number in self.groups)

    def add(self, number: int, group: Group, gap: float, now: float) -> None:
        if self.frames:
            self.longest_gap, self.duration = max(self.longest_gap, gap), self.duration + gap
        self.frames += 1
        self.groups[number], self.arrivals[number] = group, (self.frames, now)

    def is_coherent(self, numbers: frozenset[int], now: float) -> bool:
        """Whether the needed groups are fresh, and can be taken for one broadcast."""
        age = now - min(self.arrivals[number][1] for number in numbers)
        is_one_pass = self.frames == len(self.groups)
        is_steady = is_one_pass and self.longest_gap < FRESH_FOR / 3
        if age > (BROADCAST_TIMEOUT if is_steady else FRESH_FOR):
            return False
        # The current and its sign are in different groups, which must be from the same broadcast.
        began_at_a_pause = max(_PAUSE, 3 * self.longest_gap) < self.leading_gap < FRESH_FOR
        apart = abs(self.arrivals[CURRENT][0] - self.arrivals[STATUS][0])
        are_neighbours = apart <= len(self.groups) / 2
        return are_neighbours or (is_one_pass and began_at_a_pause) or not age  # a log has no times


class Assembler:
    """Takes one unit's groups as they come, and gives each whole broadcast once."""

    def __init__(self) -> None:
        self._partial: _PartialBroadcast | None = None
        self._needed = needed(MAX_CELLS)
        self._never_seen = set(OPTIONAL)
        self._seen_lately: set[int] = set()
        self._cycles = 0
        self._last_at: float | None = None

    @property
    def missing(self) -> list[int]:
        """The groups that have not come since the last whole broadcast."""
        return sorted(self._needed - self._seen_lately)

    def restart(self) -> None:
        self._partial = None

    def add(self, number: int, group: Group, now: float) -> Groups | None:
        """The whole broadcast, if this group completes it."""
        gap, self._last_at = 0.0 if self._last_at is None else now - self._last_at, now
        if not (partial := self._partial) or partial.is_ended_by(number, gap):
            partial = self._partial = _PartialBroadcast(gap)
        partial.add(number, group, gap, now)
        self._never_seen.discard(number)
        self._seen_lately.add(number)
        if number == CELL_COUNT:
            self._cycles += 1
            lacks = self._never_seen if self._cycles > _CYCLES_TO_SHOW_UP else set()
            self._needed = needed(group[0]) - lacks
        if self._needed <= partial.groups.keys() and partial.is_coherent(self._needed, now):
            self._partial, self._seen_lately = None, set()
            return partial.groups
        return None
