"""Packs whose cells have known resistances."""

from dataclasses import dataclass, field

from gateway.model import Reading
from gateway.protocols.base.simulator import SimulatedPack
from gateway.runtime.cells.analysis import CellAnalysis
from gateway.runtime.cells.resistance import STEPS_FOR_VERDICT
from gateway.store import Store, cells

START = 1_780_000_000


class Bench:
    """Feeds an analysis with the readings of 16 ideal cells, one a second."""

    def __init__(self, chemistry=None, rest=3.3, milliohms=0.7):
        self.analysis = CellAnalysis()
        self.chemistry = chemistry
        self.rest = [rest] * 16
        self.milliohms = [milliohms] * 16
        self.now = self.current = 0
        self.others = {}

    @property
    def report(self):
        return self.analysis.report(START + self.now)

    @property
    def risen(self):
        risen = self.report.risen
        return risen and {each.cell: round(each.by, 1) for each in risen}

    def read(self, current, *, cells_at=None, after=1):
        """`cells_at` is the current that the cells show, if they were sampled at another time."""
        self.now, self.current = self.now + after, current
        flowing = current if cells_at is None else cells_at
        pairs = zip(self.rest, self.milliohms, strict=True)
        volts = [rest and round(rest + flowing * ohms / 1000, 3) for rest, ohms in pairs]
        reading = Reading(
            time=START + self.now, current=current, cell_voltages=volts, **self.others
        )
        return self.feed(reading)

    def feed(self, reading):
        return self.analysis.add(reading, self.now, self.chemistry)

    def hold(self, current, readings=2, after=1):
        for _ in range(readings):
            self.read(current, after=after)

    def steps(self, count, amperes=40, *, lag=False):
        self.hold(self.current)
        for _ in range(count):
            before = self.current
            current = 0 if before else -amperes
            if lag:
                self.read(current, cells_at=before)
            self.hold(current)
        return self


@dataclass
class SteppingPack(SimulatedPack):
    """A simulated pack under a load that comes and goes with every fourth reading."""

    milliohms: list[float] = field(default_factory=lambda: [0.7] * 16)
    amperes: float = 40.0
    moves: int = 0

    def move(self):
        self.moves += 1
        self.current = -self.amperes * (self.moves // 4 % 2)
        self.cells = [round(3300 + self.current * each) for each in self.milliohms]


async def store_finding(state_file, device_id, cell=5):
    """Put a record into the state file in which this cell has risen by 0.5 mΩ."""
    bench = Bench().steps(STEPS_FOR_VERDICT)
    bench.milliohms[cell - 1] += 0.5
    bench.steps(STEPS_FOR_VERDICT // 2)
    bench.others["soc"], bench.rest[2] = 45, 2.8
    bench.hold(0)
    store = Store(state_file)
    record = bench.analysis.record.to_json()
    await store.transact(lambda database: cells.save(database, {device_id: record}))
    await store.close()
