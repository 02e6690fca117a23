"""The kinds of value that a setting can hold: as people type them, and as a BMS stores them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

Value = bool | int | float | str

_ON = {"on", "true", "1", "yes"}
_OFF = {"off", "false", "0", "no"}
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)


def _word(raw: object) -> str:
    return str(raw).strip().lower() if isinstance(raw, Value) else ""


class Kind(ABC):
    """A kind of value: what may be typed for it, and what that means."""

    @property
    @abstractmethod
    def accepts(self) -> str:
        """What may be written, in words that follow "takes"."""

    @abstractmethod
    def parse(self, raw: object) -> Value | None:
        """The value that was meant, or `None` if it is not one that may be written."""


class Coded(Kind):
    """A kind that the BMS stores as a whole number."""

    @abstractmethod
    def decode(self, stored: int) -> Value: ...

    @abstractmethod
    def encode(self, value: Value) -> int: ...


@dataclass(frozen=True)
class Number(Coded):
    """Stored as `value * scale + offset`; a negative scale stores it with the other sign."""

    unit: str
    scale: float = 1
    low: float = 0
    high: float = 0xFFFF
    offset: int = 0
    size: int = 2
    signed: bool = False
    rounds: bool = False
    """The BMS shows finer values than it takes, so these are rounded instead of refused."""

    def within(self, low: float, high: float) -> Self:
        return replace(self, low=low, high=high)

    @property
    def step(self) -> float:
        return round(1 / abs(self.scale), 9)

    @property
    def storable(self) -> tuple[float, float]:
        """The lowest and highest value that the BMS could report."""
        span = 256**self.size
        ends = (-span // 2, span // 2 - 1) if self.signed else (0, span - 1)
        low, high = sorted(self.decode(stored) for stored in ends)
        return low, high

    @property
    def accepts(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return f"a number from {self.low:.10g} to {self.high:.10g}{unit} in steps of {self.step:g}"

    def parse(self, raw: object) -> Value | None:
        """Any number that the BMS could store. The allowed range is checked only for a change."""
        word, (low, high) = _word(raw).removesuffix(self.unit.lower()).rstrip(), self.storable
        if not _DECIMAL.fullmatch(word) or not low <= (number := float(word)) <= high:
            return None
        rounded = self.decode(self.encode(number))
        return rounded if self.rounds or abs(rounded - number) < self.step / 1000 else None

    def decode(self, stored: int) -> float:
        count = (stored - self.offset) * (1 if self.scale > 0 else -1)
        return round(count * self.step) if self.step % 1 == 0 else count / abs(self.scale)

    def encode(self, value: Value) -> int:
        return round(float(value) * self.scale) + self.offset


@dataclass(frozen=True)
class Switch(Coded):
    on: int = 1
    off: int = 0

    @property
    def accepts(self) -> str:
        return "ON or OFF"

    def parse(self, raw: object) -> Value | None:
        word = _word(raw)
        return True if word in _ON else False if word in _OFF else None

    def decode(self, stored: int) -> bool:
        return stored == self.on

    def encode(self, value: Value) -> int:
        return self.on if value else self.off


@dataclass(frozen=True)
class Choice(Coded):
    names: Mapping[int, str]

    @property
    def accepts(self) -> str:
        return f"one of {', '.join(self.names.values())}"

    def parse(self, raw: object) -> Value | None:
        return next((name for name in self.names.values() if name.lower() == _word(raw)), None)

    def decode(self, stored: int) -> str:
        return self.names.get(stored, f"code_{stored}")

    def encode(self, value: Value) -> int:
        return next(stored for stored, name in self.names.items() if name == value)


@dataclass(frozen=True)
class Action(Coded):
    """Something to do rather than a value to hold."""

    @property
    def accepts(self) -> str:
        return "true or PRESS"

    def parse(self, raw: object) -> Value | None:
        return True if _word(raw) in _ON | {"press"} else None

    def decode(self, stored: int) -> bool:
        return bool(stored)

    def encode(self, value: Value) -> int:
        return 1


@dataclass(frozen=True)
class Text(Kind):
    pattern: str
    description: str

    @property
    def accepts(self) -> str:
        return self.description

    def parse(self, raw: object) -> Value | None:
        if isinstance(raw, bool) or not isinstance(raw, str | int):
            return None
        text = str(raw).strip()
        return text if re.fullmatch(self.pattern, text, re.ASCII) else None


@dataclass(frozen=True)
class Clock(Kind):
    """A date and time. A BMS keeps no time zone, so the gateway's local time is used."""

    NOW = "now"

    @property
    def accepts(self) -> str:
        return "now, or a time such as 2030-01-31T12:00:00, from 2000 to 2099"

    def parse(self, raw: object) -> Value | None:
        try:
            if _word(raw) in {self.NOW, "press"}:
                moment = datetime.now()
            else:
                moment = datetime.fromisoformat(str(raw).strip())
            if moment.tzinfo:
                moment = moment.astimezone().replace(tzinfo=None)
        except (ValueError, OverflowError):
            return None
        return moment.isoformat(timespec="seconds") if 2000 <= moment.year <= 2099 else None
