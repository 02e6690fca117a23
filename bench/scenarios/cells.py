"""How often the watch on the cells finds a fault that is put in, and how often one that is not.

It runs the gateway's own analysis on real logs and on simulated houses. Nothing here is timed, and
each run gives the same figures. A fault is a constant resistor in one cell, from the middle of a
history's steps to its end.
"""

import asyncio
from collections import Counter
from copy import deepcopy
from dataclasses import replace

from bench.support.cell_logs import CELLS, read_log, strings
from bench.support.house import DAY, House
from bench.support.table import Row, at_least, at_most, report
from gateway.model import Chemistry
from gateway.runtime.cells.analysis import CellAnalysis
from gateway.runtime.cells.resistance import BLOCKS_IN_ROW, STEPS_IN_BLOCK

FAULTS = (0.2, 0.3, 0.5)
"""In mΩ."""
MIN_FAULT_TO_FIND, MIN_PERCENT_FOUND = 0.3, 90
FAULTS_IN_HOUSE = 4
STEPS_TO_BE_SURE = (BLOCKS_IN_ROW + 1) * STEPS_IN_BLOCK
"""A fault may start in the middle of a block, so with fewer steps left it can escape."""
TUNING_LOGS = ("ev-car1", "ev-car3")
TUNING_SEEDS = range(4)
"""The thresholds were chosen on these logs and houses. All others are held out."""
HELD_OUT_SEEDS = range(100, 120)
HOUSE_DAYS = 28


async def run(folder, quick, logs=None):
    parts = {}
    if logs:
        if not (paths := sorted(logs.glob("*.csv.gz"))):
            raise FileNotFoundError(f"{logs} has no *.csv.gz")
        tuning = [path for path in paths if _name(path) in TUNING_LOGS]
        for title, own in ("held out", [p for p in paths if p not in tuning]), ("tuned on", tuning):
            if own:
                parts[f"Logs {title} ({', '.join(map(_name, own))})"] = _logs(own, quick)
    else:
        yield Row("Cells, on real logs", "not run; name their folder with `--cell-logs`")
    parts["Simulated houses held out"] = _houses(HELD_OUT_SEEDS, quick)
    parts["Simulated houses tuned on"] = _houses(TUNING_SEEDS, quick)
    for title, histories in parts.items():
        tally = Tally()
        for history in histories:
            tally.add(*history)
            await asyncio.sleep(0)  # so that the run can be stopped
        for row in tally.rows(title):
            yield row


def _name(path):
    return path.name.removesuffix(".csv.gz")


def _logs(paths, quick):
    """A log does not say at which current its cells were sampled, so a fault takes the logged."""
    for path in paths[:1] if quick else paths:
        for readings in strings(read_log(path)):
            history = [(each, [each.current or 0] * CELLS) for each in readings]
            yield history, Chemistry.NMC, range(1 if quick else CELLS)


def _houses(seeds, quick):
    for seed in seeds[:1] if quick else seeds:
        house = House(seed)
        history = list(house.readings(HOUSE_DAYS))
        yield history, None, house.random.sample(range(CELLS), FAULTS_IN_HOUSE)


class Tally:
    """The outcomes of several histories. Each is a list of readings, with each cell's current."""

    def __init__(self):
        self.histories = self.with_verdict = self.false = self.wrong_cells = 0
        self.days = 0.0
        self.tried, self.found, self.ended_early = Counter(), Counter(), Counter()
        self.steps_to_find = {fault: [] for fault in FAULTS}

    def add(self, history, chemistry, faulty_places):
        sound = CellAnalysis()
        steps, named = [], set()
        for reading, _ in history:
            if sound.add(reading, reading.time, chemistry):
                named |= _named(sound)
            steps.append(sound.record.resistances.steps)
        self.histories += 1
        if sound.record.resistances.risen is None:
            return
        self.with_verdict += 1
        self.false += len(named)
        self.days += (history[-1][0].time - history[0][0].time) / DAY

        middle, start = steps.index(steps[-1] // 2) + 1, CellAnalysis()
        for reading, _ in history[:middle]:
            start.add(reading, reading.time, chemistry)
        for fault in FAULTS:
            for place in faulty_places:
                self._try(deepcopy(start), history[middle:], chemistry, place, fault)

    def _try(self, analysis, history, chemistry, place, fault):
        """Run until the faulty cell is named, or the history ends."""
        self.tried[fault] += 1
        at_start, named = analysis.record.resistances.steps, set()
        for reading, currents in history:
            faulty = _with_drop(reading, place, fault / 1000 * currents[place])
            if analysis.add(faulty, reading.time, chemistry):
                named |= _named(analysis)
            if place + 1 in named:
                self.found[fault] += 1
                self.steps_to_find[fault].append(analysis.record.resistances.steps - at_start)
                break
        else:
            if analysis.record.resistances.steps - at_start < STEPS_TO_BE_SURE:
                self.ended_early[fault] += 1
        self.wrong_cells += len(named - {place + 1})

    def rows(self, title):
        of_all = f"of {self.histories}, over {self.days:,.0f} string-days"
        yield report(f"{title}: strings with a verdict", self.with_verdict, detail=of_all)
        if not self.with_verdict:
            return
        yield at_most(f"{title}: false findings", self.false, 0)
        yield at_most(f"{title}: wrong cells named beside a fault", self.wrong_cells, 0)
        for fault, tried in self.tried.items():
            measure, percent = f"{title}: {fault} mΩ found", 100 * self.found[fault] / tried
            detail = f"{self.found[fault]} of {tried}"
            if steps := sorted(self.steps_to_find[fault]):
                detail += f", after a median of {steps[len(steps) // 2]} steps"
            if early := self.ended_early[fault]:
                detail += f"; {early} of the misses had under {STEPS_TO_BE_SURE} steps left"
            if fault >= MIN_FAULT_TO_FIND:
                yield at_least(measure, percent, MIN_PERCENT_FOUND, "%", detail)
            else:
                yield report(measure, percent, "%", detail)


def _named(analysis):
    return {each.cell for each in analysis.record.resistances.risen or ()}


def _with_drop(reading, place, volts):
    cells = list(reading.cell_voltages)
    if cells[place]:
        cells[place] = round(cells[place] + volts, 3)
    return replace(reading, cell_voltages=cells)
