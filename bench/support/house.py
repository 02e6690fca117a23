"""A simulated house with solar panels, on a 16-cell LiFePO4 pack.

It has what misleads a measurement of resistance: noise, cells that are sampled later than the
current, a balancer, two long jumpers, a changing temperature, and a small, leaking cell that runs
empty. Its cells are a circuit of our own making, so it finds flaws but proves no rate of error.
"""

import math
import random
from bisect import bisect

from gateway.model import Reading

CELLS = 16
CAPACITY = 280.0
HOUR, DAY = 3600, 86400
START = 1_780_000_000 // DAY * DAY

# A cell's voltage at rest, by its state of charge.
SOC = (-0.02, 0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.6, 0.7, 0.95, 0.98, 0.995, 1.0, 1.02)
VOLTS = (2.0, 2.5, 2.85, 3.08, 3.2, 3.25, 3.28, 3.3, 3.33, 3.345, 3.37, 3.45, 3.6, 4.0)
CHARGE_CUT_OFF, DISCHARGE_CUT_OFF = 3.6, 2.7

CELL_OHMS, POLARISATION_OHMS, POLARISATION_SECONDS = 0.00045, 0.0005, 40
JOINT_OHMS, JUMPER_OHMS = 0.00015, 0.0006
OHMS_PER_DEGREE = -0.025
LEAK_AMPERES, SMALL_CELL_SHARE = 0.1, 0.93
BALANCE_ABOVE, BALANCE_DELTA, BALANCE_AMPERES, BALANCE_SHIFT = 3.35, 0.015, 0.1, 0.018
VOLTS_NOISE, AMPERES_NOISE, AMPERES_OFFSET, AMPERES_SCALE = 0.001, 0.25, 0.2, 1.01

BASE_LOAD, SOLAR_PEAK = 4, 75
APPLIANCES = (3, 12, 18, 25, 40, 55)
MEAN_SECONDS_BETWEEN_CHANGES = 900
# It is read each second around a change of load. In between, rarer readings save time.
SECONDS_BEFORE, SECONDS_AFTER, QUIET_INTERVAL = 4, 12, 45


class House:
    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.weak_cell, *jumpers = rng.sample(range(CELLS), 3)
        self.capacities = [CAPACITY * rng.gauss(1, 0.01) for _ in range(CELLS)]
        self.capacities[self.weak_cell] *= SMALL_CELL_SHARE
        self.socs = [rng.gauss(0.6, 0.005) for _ in range(CELLS)]
        self.cell_ohms = [CELL_OHMS * rng.gauss(1, 0.06) for _ in range(CELLS)]
        self.joint_ohms = [JUMPER_OHMS if n in jumpers else JOINT_OHMS for n in range(CELLS)]
        self.warmth = [rng.gauss(0, 1) for _ in range(CELLS)]
        self.skews = [rng.uniform(0.2, 1.2) + n / CELLS for n in range(CELLS)]
        """How many seconds older each cell's voltage is than the current."""
        self.polarisation = self.current = 0.0
        self._change = -math.inf, 0.0
        """When the current last changed, and what it was before."""
        self.balanced = None
        self.is_full = self.is_empty = False

    def readings(self, days):
        """Each reading, with the true current that each cell's voltage was sampled at."""
        rng, now = self.random, 0
        sunshine = [rng.choice((0.1, 0.3, 0.8, 1, 1)) for _ in range(days + 2)]
        appliance, cloud = 0, 1
        while now < days * DAY:
            quiet = int(rng.expovariate(1 / MEAN_SECONDS_BETWEEN_CHANGES)) // QUIET_INTERVAL
            intervals = [1] * SECONDS_AFTER + [QUIET_INTERVAL] * quiet + [1] * SECONDS_BEFORE
            appliance = 0 if appliance else rng.choice(APPLIANCES) * (rng.random() < 0.7)
            cloud = rng.choice((cloud, cloud, 1, 0.5))
            for seconds in intervals:
                now += seconds
                sun = max(0, -math.cos(2 * math.pi * now / DAY)) * sunshine[now // DAY]
                yield self._advance(now, seconds, SOLAR_PEAK * sun * cloud - BASE_LOAD - appliance)

    def _advance(self, now, seconds, wanted):
        is_cut_off = self.is_full if wanted > 0 else self.is_empty
        older, self.current = self.current, 0.0 if is_cut_off else wanted
        if abs(older - self.current) > 1:
            self._change = now - self.random.random(), older
        settled = 1 - math.exp(-seconds / POLARISATION_SECONDS)
        self.polarisation += (self.current * POLARISATION_OHMS - self.polarisation) * settled
        temperature = 18 + 8 * math.sin(now / DAY / 5) + 3 * math.sin(2 * math.pi * now / DAY)
        changed_at, before = self._change
        currents = [before if now - skew < changed_at else self.current for skew in self.skews]
        cells = [self._cell(n, seconds, currents[n], temperature) for n in range(CELLS)]
        self._protect_and_balance(cells)
        return self._reading(now, cells, temperature), currents

    def _cell(self, n, seconds, current, temperature):
        drain = LEAK_AMPERES if n == self.weak_cell else 0
        drain += BALANCE_AMPERES if n == self.balanced else 0
        self.socs[n] += (self.current - drain) * seconds / HOUR / self.capacities[n]
        soc = self.socs[n]
        near_empty = 1 + 2 * math.exp(-max(soc, 0) / 0.06)
        cold = math.exp(OHMS_PER_DEGREE * (temperature + self.warmth[n] - 25))
        ohms = self.cell_ohms[n] * near_empty * cold + self.joint_ohms[n]
        return _at_rest(soc) + ohms * current + self.polarisation * near_empty

    def _protect_and_balance(self, cells):
        lowest, highest = min(cells), max(cells)
        self.is_full = highest > CHARGE_CUT_OFF or (self.is_full and max(self.socs) > 0.97)
        self.is_empty = lowest < DISCHARGE_CUT_OFF or (self.is_empty and min(self.socs) < 0.05)
        is_due = highest > BALANCE_ABOVE and highest - lowest > BALANCE_DELTA
        self.balanced = cells.index(highest) if is_due else None

    def _reading(self, now, cells, temperature):
        noise = self.random.gauss
        if (balanced := self.balanced) is not None:  # the sense wires carry its current
            for n in range(max(0, balanced - 1), min(CELLS, balanced + 2)):
                cells[n] += -BALANCE_SHIFT if n == balanced else BALANCE_SHIFT / 2
        current = noise(self.current * AMPERES_SCALE + AMPERES_OFFSET, AMPERES_NOISE)
        return Reading(
            time=START + now,
            current=round(current, 1),
            soc=round(100 * min(1, max(0, sum(self.socs) / CELLS))),
            rated_capacity=CAPACITY,
            cell_voltages=[round(noise(volts, VOLTS_NOISE), 3) for volts in cells],
            temperatures=[round(temperature + self.warmth[n], 1) for n in (0, 5, 10, 15)],
            balancing=balanced is not None,
        )


def _at_rest(soc):
    above = min(max(bisect(SOC, soc), 1), len(SOC) - 1)
    share = (soc - SOC[above - 1]) / (SOC[above] - SOC[above - 1])
    return VOLTS[above - 1] + share * (VOLTS[above] - VOLTS[above - 1])
