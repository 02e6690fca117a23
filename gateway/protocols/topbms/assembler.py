"""Gathers groups, which come in any order, into whole broadcasts."""

from gateway.protocols.topbms.groups import (
    CELL_COUNT,
    CURRENT,
    MOST_CELLS,
    STATUS,
    Group,
    Groups,
    needed,
)

FRESH_FOR = 3.0
_PAUSE = 0.2


class Assembler:
    """Each group goes into one broadcast at most, so no old value is passed on as new."""

    def __init__(self) -> None:
        self._groups: dict[int, Group] = {}
        self._times: dict[int, float] = {}
        self._needed = needed(MOST_CELLS)
        self._last_at: float | None = None
        self._leading_gap = 0.0

    def restart(self) -> None:
        self._groups, self._times = {}, {}

    def add(self, number: int, group: Group, now: float) -> Groups | None:
        """The whole broadcast, if this group completes it."""
        gap, self._last_at = 0.0 if self._last_at is None else now - self._last_at, now
        # A pause marks where a broadcast begins, unless we began at one just as long.
        if gap > _PAUSE and (gap > 1.5 * self._leading_gap or number in self._groups):
            self.restart()
        if not self._groups:
            self._leading_gap = gap
        if number == CELL_COUNT:
            self._needed = needed(group[0])
        self._groups[number], self._times[number] = group, now
        if not (self._needed <= self._groups.keys() and self._is_coherent(now)):
            return None
        whole = self._groups
        self.restart()
        return whole

    def _is_coherent(self, now: float) -> bool:
        age = now - min(self._times[number] for number in self._needed)
        # The current and its sign are in different groups, which must be each other's nearest.
        apart = abs(self._times[CURRENT] - self._times[STATUS])
        return age <= FRESH_FOR and apart <= max(_PAUSE, 0.6 * age)
