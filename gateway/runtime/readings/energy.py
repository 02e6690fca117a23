"""Counts the energy that goes in and out of each battery."""

import asyncio
from contextlib import suppress
from functools import partial

from gateway.errors import StoreError
from gateway.model import Reading
from gateway.store import Store, counters
from gateway.store.counters import Totals


class Meter:
    """Integrates one battery's power into the energy charged and discharged."""

    def __init__(self) -> None:
        self.charged = self.discharged = 0.0
        """Wh since this process started."""
        self.saved: Totals | None = None
        self._last: tuple[float, float] | None = None

    def add(self, power: float | None, now: float, longest_gap: float) -> None:
        """Count the time since the last sample. `now` is monotonic, so no clock change counts."""
        last, self._last = self._last, None if power is None else (now, power)
        if not last or power is None or now - last[0] > longest_gap:
            return
        hours, low, high = (now - last[0]) / 3600, min(last[1], power), max(last[1], power)
        if low < 0 < high:  # two triangles, one on each side of zero
            self.charged += high * high / (high - low) * hours / 2
            self.discharged += low * low / (high - low) * hours / 2
        elif high > 0:
            self.charged += (low + high) * hours / 2
        else:
            self.discharged -= (low + high) * hours / 2

    def stamp(self, reading: Reading) -> None:
        """Put the saved counters into the reading. Unsaved ones could fall after a crash."""
        if self.saved:
            reading.energy_in, reading.energy_out = (int(wh) / 1000 for wh in self.saved)


class Meters:
    """The meters of all batteries, loaded and saved in one transaction."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._meters: dict[str, Meter] = {}
        self._at_start: dict[str, Totals] | None = None

    def meter(self, battery_id: str) -> Meter:
        meter = self._meters[battery_id] = Meter()
        if self._at_start is not None:
            meter.saved = self._at_start.get(battery_id, (0, 0))
        return meter

    async def run(self, save_interval: float) -> None:
        while True:
            await asyncio.sleep(save_interval)
            await self.save()

    async def load(self) -> None:
        with suppress(StoreError):
            self._at_start = await self._store.transact(counters.load)
            for battery_id, meter in self._meters.items():
                meter.saved = self._at_start.get(battery_id, (0, 0))

    async def save(self) -> None:
        if self._at_start is None:
            await self.load()
        if self._at_start is None:
            return
        totals = {}
        for battery_id, meter in self._meters.items():
            charged, discharged = self._at_start.get(battery_id, (0, 0))
            totals[battery_id] = charged + meter.charged, discharged + meter.discharged
        if all(meter.saved == totals[battery_id] for battery_id, meter in self._meters.items()):
            return
        with suppress(StoreError):
            await self._store.transact(partial(counters.save, counters=totals))
            for battery_id, saved in totals.items():
                self._meters[battery_id].saved = saved
