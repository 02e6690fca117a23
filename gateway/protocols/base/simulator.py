"""The device's side of a protocol: what the simulators of all families share."""

import math
import random
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import ClassVar, NamedTuple

from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.framing import FrameFormat, Framer


class Quirk(StrEnum):
    """What real devices and their wiring do to the traffic."""

    ECHO = auto()
    NOISE = auto()
    PIECES = auto()
    REPEATED_PIECES = auto()
    AT_TEXT = auto()
    WRONG_REPLY = auto()
    SHUFFLE = auto()


class Writes(StrEnum):
    """How a simulator treats a write."""

    OBEY = auto()
    REFUSE = auto()
    IGNORE = auto()
    """Acknowledge it, and change nothing."""
    LATE = auto()
    """Obey, and acknowledge it after the timeout."""
    DROP_LINK = auto()


@dataclass
class SimulatedPack:
    """LFP cells that charge and discharge in a slow wave."""

    cell_count: int = 16
    capacity: float = 280.0
    remaining: float = 170.0
    cycles: int = 42
    temperature: float = 21.0
    charge_on: bool = True
    discharge_on: bool = True
    fixed_current: float | None = None
    """Holds the current at this value, and keeps the cells free of noise."""
    seed: int = 0
    current: float = field(default=0.0, init=False)
    cells: list[int] = field(default_factory=list, init=False)
    """In mV."""

    def __post_init__(self) -> None:
        self.random = random.Random(self.seed)
        self._moved_at = time.monotonic()
        self.move()

    @property
    def soc(self) -> float:
        return min(100, 100 * self.remaining / self.capacity) if self.capacity else 0

    @property
    def voltage(self) -> float:
        return sum(self.cells) / 1000

    def move(self) -> None:
        """Catch up with the clock."""
        now = time.monotonic()
        charged = self.current * (now - self._moved_at) / 3600
        self.remaining = min(self.capacity, max(0, self.remaining + charged))
        self._moved_at = now
        noise = self.random.gauss if self.fixed_current is None else lambda mean, _: mean
        wave = 35 * math.sin(now / 20 + self.seed)
        wanted = noise(wave, 0.4) if self.fixed_current is None else self.fixed_current
        self.current = wanted if (self.charge_on if wanted > 0 else self.discharge_on) else 0.0
        rest = 3230 + self.soc + self.current
        self.cells = [
            round(noise(rest + (n * 7 + self.seed) % 13, 1)) for n in range(self.cell_count)
        ]


class DemoPack(NamedTuple):
    """A family's pack in the demo."""

    cell_count: int = 16
    capacity: int = 280
    id: str | None = None
    """By default, the family's name."""


class Simulator(ABC):
    """A simulated BMS: it takes bytes, and gives the bytes that a real one would send."""

    real_quirks: ClassVar[frozenset[Quirk]] = frozenset()
    max_cells: ClassVar[int] = 32
    demo_pack: ClassVar[DemoPack] = DemoPack()
    can_id_bits: ClassVar[int | None] = None
    """11 or 29 for a BMS on CAN, whose pieces of data are then frames."""
    period: float | None = None
    """Seconds between broadcasts, for a BMS that speaks unasked."""

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        self.bus_address = bus_address
        self.pack = pack
        self.quirks: frozenset[Quirk] = frozenset()
        self.writes = Writes.OBEY
        self.written: list[bytes] = []
        """Every write that reached the device."""
        self.silent = False
        self.delay = 0.0
        """Seconds before each reply."""

    @abstractmethod
    def receive(self, data: bytes) -> list[bytes]:
        """Take bytes from the wire, and return the replies."""

    def broadcast(self) -> list[bytes]:
        return []

    def _obeys(self, write: bytes) -> bool:
        self.written.append(write)
        return self.writes not in {Writes.REFUSE, Writes.IGNORE}

    def _now_and_then(self, quirk: Quirk) -> bool:
        return quirk in self.quirks and self.pack.random.random() < 0.05


class PolledSimulator(Simulator):
    """A simulated BMS that answers each request frame."""

    frames: ClassVar[FrameFormat]

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self._framer = Framer(self.frames)

    def receive(self, data: bytes) -> list[bytes]:
        requests = [frame for frame, fault in self._framer.feed(data) if not fault]
        return [reply for request in requests if (reply := self._answer(request))]

    @abstractmethod
    def _answer(self, request: bytes) -> bytes | None: ...
