"""What is known of a pack's cells: their resistances, and the last full and empty.

Resistances are in mΩ, and cells are numbered from 1.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gateway.model.reading import timestamp

RESET_CELLS = "reset_cells"
EXAMPLE_CURRENT = 100
"""In A. A finding is also told as the voltage and the heat at this current."""


@dataclass(frozen=True, slots=True)
class RisenCell:
    """A cell whose resistance, with its connections, has risen over its own baseline."""

    cell: int
    by: float
    since: float
    """When the rise was first measured."""

    @property
    def sentence(self) -> str:
        millivolts = self.by * EXAMPLE_CURRENT
        watts = millivolts / 1000 * EXAMPLE_CURRENT
        return (
            f"Cell {self.cell} or its connection has had {self.by:.2f} mΩ more since "
            f"{_date(self.since)}. At {EXAMPLE_CURRENT} A that is {millivolts:.0f} mV and "
            f"{watts:.1f} W."
        )

    def as_payload(self) -> dict[str, Any]:
        return asdict(self) | {"since": timestamp(self.since)}


@dataclass(frozen=True, slots=True, kw_only=True)
class ChargeEnd:
    """The facts at the farthest point of a full or an empty."""

    time: float
    cell: int
    """The cell that came first."""
    voltage: float
    by: float
    """How far that cell was above or below the median, in mV, without its excess resistance."""
    soc: float | None = None
    """As the BMS showed it."""
    ah: float | None = None
    """Counted since the other end. `None` if that was not seen, or the count has a gap."""
    ah_margin: float | None = None
    hours: float | None = None

    def sentence(self, *, is_full: bool) -> str:
        side, other_end = ("above", "empty") if is_full else ("below", "full")
        words = (
            f"{_date(self.time)}: cell {self.cell} came first, at {self.voltage:.3f} V, "
            f"{self.by:.0f} mV {side} the median."
        )
        if self.soc is not None:
            words += f" The BMS showed {self.soc:g} %."
        if self.ah is not None:
            words += f" {self.ah:g} ± {self.ah_margin:g} Ah in {self.hours:g} h since {other_end}."
        return words

    def as_payload(self) -> dict[str, Any]:
        return asdict(self) | {"time": timestamp(self.time)}


@dataclass(frozen=True, slots=True, kw_only=True)
class CellReport:
    """The `cells` payload. `None` is not known yet, which never means healthy."""

    time: float
    steps_needed: int
    """How many steps it takes before `risen` is known."""
    steps: int = 0
    """The load steps that have been measured since the baseline was started."""
    resistance: float | None = None
    """The median cell's."""
    excess: Sequence[float] | None = None
    """Each cell's resistance over the median's."""
    baseline: Sequence[float] | None = None
    """Each cell's `excess` at first."""
    measured: float | None = None
    """When the latest step behind `resistance`, `excess` and `risen` was."""
    risen: Sequence[RisenCell] | None = None
    last_full: ChargeEnd | None = None
    last_empty: ChargeEnd | None = None
    why_not_measured: str | None = None

    @property
    def summary(self) -> str:
        if self.why_not_measured:
            return f"Not measured: {self.why_not_measured}"
        if self.risen is None:
            return f"Not enough load changes yet ({self.steps} of {self.steps_needed})"
        if not self.risen:
            return f"No rise found as of {_date(self.measured or self.time)}"
        return "Risen: " + ", ".join(f"cell {r.cell} by {r.by:.2f} mΩ" for r in self.risen)

    def as_payload(self) -> dict[str, Any]:
        return {
            "time": timestamp(self.time),
            "summary": self.summary,
            "why_not_measured": self.why_not_measured,
            "steps": self.steps,
            "steps_needed": self.steps_needed,
            "resistance": self.resistance,
            "excess": self.excess,
            "baseline": self.baseline,
            "measured": None if self.measured is None else timestamp(self.measured),
            "risen": None if self.risen is None else [each.as_payload() for each in self.risen],
            "last_full": self.last_full and self.last_full.as_payload(),
            "last_empty": self.last_empty and self.last_empty.as_payload(),
        }


def _date(seconds: float) -> str:
    return timestamp(seconds).partition("T")[0]
