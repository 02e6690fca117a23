"""The form of a catalogue entry: what a setting means, and which of its values are safe."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from gateway.model.info import Chemistry
from gateway.model.reading import Reading

LiveValue = Callable[[Reading], float | None]

_SPELLINGS = {"can": "CAN", "rs485": "RS485", "soc": "SOC", "mosfet": "MOSFET", "id": "ID"}
_SPELLINGS |= {word: word.upper() for word in ("soh", "gps", "uart1", "uart2", "uart3")}


class Access(StrEnum):
    """The classes of command that `allow` grants."""

    SWITCHES = auto()
    SETTINGS = auto()
    MAINTENANCE = auto()


class Range(NamedTuple):
    low: float
    high: float


class ChemistryRange(Enum):
    """The voltages that the pack's chemistry allows: for one cell, or times the cell count."""

    CELL = auto()
    PACK = auto()


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """The values that turn an ordinary write into maintenance."""

    below: float = -math.inf
    above: float = math.inf
    position: bool | None = None
    """For a switch: the position that defeats a protection."""
    except_for: Chemistry | None = None


@dataclass(frozen=True)
class Entry:
    """What one name means in every family."""

    name: str
    help: str
    unit: str = ""
    within: Range | ChemistryRange | None = None
    """The bounds of a number. A family may narrow them to what its boards take."""
    _: KW_ONLY
    group: str = ""
    access: Access = Access.SETTINGS
    own: bool = False
    """Belongs to one pack or says how it is built, so it is not copied to another unasked."""
    below: tuple[str, ...] = ()
    above: tuple[str, ...] = ()
    """`below` and `above` are strict: no write may leave such a pair equal or out of order. They
    are for a trip and its release, where the wrong order makes a BMS chatter or stay off."""
    at_most: tuple[str, ...] = ()
    at_least: tuple[str, ...] = ()
    """`at_most` and `at_least` allow equal values, and pass over a pair that is out of order."""
    capped_by: str | None = None
    floored_by: str | None = None
    """Like `at_most` and `at_least`, but checked only when this setting itself is written. So a
    protection can always be tightened past its warning."""
    hazard: Hazard | None = None
    cuts_off_below: LiveValue | None = None
    cuts_off_above: LiveValue | None = None
    """The live value that trips the BMS when it falls, or rises, to this limit."""
    enables: str | None = None
    """For a switch: the limit that it puts in force."""
    shared_switch: str | None = None
    """For a limit: the switch that puts it in force, on a board with one switch for several."""
    erases_settings: bool = False

    @property
    def label(self) -> str:
        words = " ".join(_SPELLINGS.get(word, word) for word in self.name.split("_"))
        return words[0].upper() + words[1:]
