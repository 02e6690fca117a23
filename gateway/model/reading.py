"""A battery's live values at one moment."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from operator import attrgetter
from typing import Any

from gateway.model.alarms import Alarm
from gateway.model.quantities import QUANTITIES

MAX_CELL_VOLTAGE = 6.0
"""No cell of any chemistry is above this."""

_KEYS = [quantity.key for quantity in QUANTITIES]
_values_of = attrgetter(*_KEYS)


def timestamp(seconds: float) -> str:
    """RFC 3339 in UTC, to the millisecond."""
    whole = math.floor(seconds)
    microseconds = whole * 1_000_000 + round((seconds - whole) * 1e6)
    minute, milliseconds = divmod(microseconds // 1000, 60_000)
    return f"{_minute_stamp(minute)}:{milliseconds // 1000:02}.{milliseconds % 1000:03}Z"


@lru_cache(maxsize=4)
def _minute_stamp(minute: int) -> str:
    """Formatting a date takes several times as long as the rest of a timestamp."""
    return datetime.fromtimestamp(60 * minute, UTC).isoformat(timespec="minutes")[:-6]


@dataclass(slots=True, kw_only=True)
class Reading:
    """Live values in V, A, W, Ah, % and °C. Positive is charging; `None` is not reported.

    Power and the extreme cells are worked out from the rest unless they are given.
    """

    time: float = field(default_factory=time.time)
    voltage: float | None = None
    current: float | None = None
    power: float | None = None
    soc: float | None = None
    soh: float | None = None
    remaining_capacity: float | None = None
    full_capacity: float | None = None
    rated_capacity: float | None = None
    cycles: int | None = None
    cell_voltages: Sequence[float | None] | None = None
    """`None` stands in the place of a cell whose voltage cannot be true."""
    cell_min: float | None = None
    cell_max: float | None = None
    cell_min_number: int | None = None
    cell_max_number: int | None = None
    temperatures: list[float | None] | None = None
    mosfet_temperature: float | None = None
    ambient_temperature: float | None = None
    charge_enabled: bool | None = None
    discharge_enabled: bool | None = None
    balancing: bool | None = None
    balancing_cells: list[int] | None = None
    alarms: list[Alarm] | None = None
    warnings: list[Alarm] | None = None
    energy_in: float | None = None
    energy_out: float | None = None
    extra: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.power is None and self.voltage is not None and self.current is not None:
            self.power = round(self.voltage * self.current, 1) + 0.0  # never -0.0
        if self.cell_voltages:
            self.set_cells(self.cell_voltages)
        if self.balancing is None and self.balancing_cells is not None:
            self.balancing = bool(self.balancing_cells)
        while self.temperatures and self.temperatures[-1] is None:
            self.temperatures = self.temperatures[:-1]

    def set_cells(self, cells: Sequence[float | None]) -> None:
        """Take these cell voltages, and work out the extremes of those that are known."""
        self.cell_voltages = cells
        if known := [volts for volts in cells if volts is not None]:
            self.cell_min, self.cell_max = min(known), max(known)
            self.cell_min_number = cells.index(self.cell_min) + 1
            self.cell_max_number = cells.index(self.cell_max) + 1
        else:
            self.cell_min = self.cell_max = self.cell_min_number = self.cell_max_number = None

    @property
    def status(self) -> str | None:
        if self.current is None:
            return None
        return "charging" if self.current > 0 else "discharging" if self.current < 0 else "idle"

    @property
    def cell_delta(self) -> float | None:
        if self.cell_min is None or self.cell_max is None:
            return None
        return round(self.cell_max - self.cell_min, 3)

    @property
    def conduction(self) -> dict[str, bool]:
        """Whether each switch conducts, by its name."""
        flags = {"charge_enabled": self.charge_enabled, "discharge_enabled": self.discharge_enabled}
        return {
            name.removesuffix("_enabled"): conducts
            for name, conducts in (flags | self.extra).items()
            if name.endswith("_enabled") and conducts is not None
        }

    @property
    def may_be_tripped(self) -> bool:
        """Whether a protection may be holding a switch open. Unknown alarms do not rule it out."""
        return self.alarms != []

    @property
    def is_partial(self) -> bool:
        """Whether this is a bank's reading with a member missing."""
        return bool(self.extra.get("missing_members"))

    def as_payload(self) -> dict[str, Any]:
        """The `state` payload."""
        values = dict(zip(_KEYS, _values_of(self), strict=True))
        return {"time": timestamp(self.time), **values, "extra": self.extra}


@dataclass(frozen=True, slots=True)
class HistoryRecord:
    """An entry of the BMS's own log."""

    time: datetime | None
    """By the BMS's clock, which has no time zone; `None` if that was not set."""
    reading: Reading

    def as_payload(self) -> dict[str, Any]:
        return self.reading.as_payload() | {"time": self.time and self.time.isoformat()}
