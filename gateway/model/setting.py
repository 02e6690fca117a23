"""A setting as one family stores it, from which decoding, checks and controls come."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from enum import Enum, auto

from gateway.model.catalogue import CATALOGUE
from gateway.model.catalogue.entry import Access, Entry, Range
from gateway.model.values import Clock, Kind, Number, Value

_CLOCK_TOLERANCE = 2.0


class Proof(Enum):
    """What reading the BMS after a write can show."""

    VALUE = auto()
    """The stored value itself."""
    CONDUCTION = auto()
    """Only whether a switch conducts; a protection opens it too."""
    ACTIVITY = auto()
    """Only whether something is at work; it also rests by itself."""
    EFFECT = auto()
    """Whether what an action should clear is clear."""
    NONE = auto()


@dataclass(frozen=True, eq=False)
class Setting:
    """Binds the catalogue's entry of this name to a family's address and scale."""

    name: str
    at: int
    """Where the family keeps it: a register, an offset or a command code."""
    kind: Kind
    _: KW_ONLY
    writable: bool = True
    """If not, it is only shown and exported."""
    proof: Proof = Proof.VALUE
    learned: bool = False
    """This family's boards work the value out themselves, so it belongs to one pack."""
    drift: float = 0
    """For a value that moves by itself: how far it may have moved by the read-back."""
    block: str | None = None
    """Settings of one block travel in one frame."""
    blind: bool = True
    """Whether the command is safe to send when the BMS already seems to be in that state."""
    note: str = ""

    def __post_init__(self) -> None:
        if self.name not in CATALOGUE:
            raise ValueError(f"{self.name} needs an entry in gateway/model/catalogue/")

    @property
    def entry(self) -> Entry:
        return CATALOGUE[self.name]

    @property
    def access(self) -> Access:
        return self.entry.access

    @property
    def own(self) -> bool:
        return self.entry.own or self.learned

    @property
    def bounded(self) -> Kind:
        """The kind, with a number's range narrowed to the bounds in the catalogue."""
        kind, bounds = self.kind, self.entry.within
        if isinstance(kind, Number) and isinstance(bounds, Range):
            return kind.within(max(kind.low, bounds.low), min(kind.high, bounds.high))
        return kind

    @property
    def moves(self) -> bool:
        return bool(self.drift) or isinstance(self.kind, Clock)

    def confirms(
        self, requested: Value, before: Value | None, current: Value | None, elapsed: float
    ) -> bool:
        """Whether a value, read back within `elapsed` seconds, shows that the write took."""
        if current is None or not self.moves or current in {requested, before}:
            return current == requested
        if isinstance(self.kind, Clock):
            ahead = datetime.fromisoformat(str(current)) - datetime.fromisoformat(str(requested))
            return -1 <= ahead.total_seconds() <= elapsed + _CLOCK_TOLERANCE
        return abs(float(current) - float(requested)) <= self.drift + 1e-9


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What a BMS holds at one moment, by the names of its settings."""

    values: Mapping[str, Value]
    may_be_tripped: bool = False
    """Whether a switch that shows as open may have been opened by a protection."""
