"""The description of a setting, from which decoding, checks, controls and the reference come."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from enum import Enum, StrEnum, auto

from gateway.model.values import Clock, Kind, Value

_CLOCK_TOLERANCE = 2.0


class Access(StrEnum):
    """The classes of command that `allow` grants."""

    SWITCHES = auto()
    SETTINGS = auto()
    MAINTENANCE = auto()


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
    name: str
    at: int
    """Where the family keeps it: a register, an offset or a command code."""
    kind: Kind
    access: Access = Access.SETTINGS
    _: KW_ONLY
    proof: Proof = Proof.VALUE
    own: bool = False
    """Belongs to one pack, so it is not copied to another unasked."""
    drift: float = 0
    """For a value that moves by itself: how far it may have moved by the read-back."""
    block: str | None = None
    """Settings of one block travel in one frame."""
    protects: bool = False
    """Switches a protection on and off."""
    blind: bool = True
    """Whether the command is safe to send when the BMS already seems to be in that state."""
    note: str = ""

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
