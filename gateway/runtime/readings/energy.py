"""Counts the energy that goes in and out of each battery."""

import asyncio
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress

from gateway.errors import Reason, Refused, StoreError
from gateway.log import log
from gateway.model import Reading
from gateway.store import Store, counters
from gateway.store.counters import EnergyCounter, Totals, in_kwh

_ZERO = EnergyCounter((0.0, 0.0), resets=0)


class Meter:
    """Integrates one battery's power into the energy charged and discharged."""

    def __init__(self) -> None:
        self.charged = self.discharged = 0.0
        """Wh since this process started, or since a reset."""
        self.saved: Totals | None = None
        self._last: tuple[float, float] | None = None
        self._stamped: Reading | None = None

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
        self._stamped = reading
        if self.saved:
            reading.energy_in, reading.energy_out = (int(wh) / 1000 for wh in self.saved)

    def jump_to(self, saved: Totals) -> None:
        """Change the counters in the latest reading too, since outputs may show it again."""
        self.saved = saved
        if self._stamped:
            self.stamp(self._stamped)


class Meters:
    """The meters of all batteries, loaded and saved in one transaction.

    A counter is its base, which comes from the state file or a broker, plus its meter's count.
    """

    def __init__(self, store: Store) -> None:
        self.on_saved: list[Callable[[], None]] = []
        """Each is called when the result of `saved` may have changed."""
        self._store = store
        self._meters: dict[str, Meter] = {}
        self._retired: set[str] = set()
        self._bases: dict[str, EnergyCounter] = {}
        self._in_file: dict[str, EnergyCounter] | None = None
        """`None` until the file could be read."""
        self._early_copies: list[tuple[str, EnergyCounter]] = []
        self._has_jumped = asyncio.Event()
        self._saving = asyncio.Lock()

    def meter(self, battery_id: str) -> Meter:
        """A battery that is edited, or added again, gets the meter that it had."""
        if battery_id in self._retired:
            self._retired.remove(battery_id)
            self._has_jumped.set()  # so that the broker gets its copy at once
        meter = self._meters.setdefault(battery_id, Meter())
        if self._in_file is not None and not meter.saved:
            meter.saved = self._base(battery_id).totals
        return meter

    def retire(self, battery_id: str) -> None:
        """Its battery is gone. What it has counted is still saved, but no longer published."""
        self._retired.add(battery_id)

    def rename(self, old: str, new: str) -> None:
        """Go on under the new id. That counts as a reset there, so no older copy outranks it."""
        if old not in self._meters and old not in self._bases:
            return
        if any(replaced := self._totals(new)):
            message = f"the energy counters of {old} replace those of an earlier {new}"
            log.warning(message, device=new, **in_kwh(replaced))
        meter = self._meters.pop(old, None) or Meter()
        resets = {each: self._base(each).resets + 1 for each in (old, new)}
        self._bases[new] = EnergyCounter(self._base(old).totals, resets[new])
        self._bases[old] = EnergyCounter(_ZERO.totals, resets[old])
        self._meters[new] = meter
        self._retired.add(new)  # until its battery asks for the meter
        self._has_jumped.set()

    def saved(self) -> dict[str, EnergyCounter]:
        """The counters that may be published."""
        return {
            battery_id: EnergyCounter(meter.saved, self._base(battery_id).resets)
            for battery_id, meter in self._meters.items()
            if meter.saved and battery_id not in self._retired
        }

    def restore(self, battery_id: str, copy: EnergyCounter) -> None:
        """Go on from the higher of the state file's counter and a copy that an earlier run left."""
        if self._in_file is None:
            self._early_copies.append((battery_id, copy))
            return
        old = self._base(battery_id)
        new = max(old, copy, key=lambda counter: counter.resets)
        if copy.resets == old.resets:
            higher = max(old.totals[0], copy.totals[0]), max(old.totals[1], copy.totals[1])
            new = EnergyCounter(higher, old.resets)
        if new == old:
            return
        log.warning(
            "the state file is behind the broker, so the energy counters go on from the broker's",
            device=battery_id,
            **{f"{key}_in_file": kwh for key, kwh in in_kwh(old.totals).items()},
            **in_kwh(new.totals),
        )
        self._bases[battery_id] = new
        if (meter := self._meters.get(battery_id)) and meter.saved:
            counted = meter.saved[0] - old.totals[0], meter.saved[1] - old.totals[1]
            meter.jump_to(_sum(new.totals, counted))
        self._has_jumped.set()

    def reset(self, battery_id: str, wh_by_key: Mapping[str, float]) -> None:
        """Set `energy_in`, `energy_out` or both. No older copy outranks the new value."""
        meter, base = self._meters[battery_id], self._base(battery_id)
        if not meter.saved:
            raise Refused("The state file cannot be read; mend that first.", Reason.UNAVAILABLE)
        totals, saved = list(base.totals), list(meter.saved)
        if "energy_in" in wh_by_key:
            totals[0] = saved[0] = wh_by_key["energy_in"]
            meter.charged = 0.0
        if "energy_out" in wh_by_key:
            totals[1] = saved[1] = wh_by_key["energy_out"]
            meter.discharged = 0.0
        self._bases[battery_id] = EnergyCounter((totals[0], totals[1]), base.resets + 1)
        meter.jump_to((saved[0], saved[1]))
        self._has_jumped.set()
        self._notify()

    async def run(self, save_interval: float) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(save_interval):
                    await self._has_jumped.wait()
            await self.save()

    async def load(self) -> None:
        try:
            self._in_file = await self._store.transact(_read)
        except StoreError:
            return
        self._bases = dict(self._in_file)
        for battery_id, meter in self._meters.items():
            meter.saved = self._base(battery_id).totals
        while self._early_copies:
            self.restore(*self._early_copies.pop())
        self._notify()

    async def save(self) -> None:
        async with self._saving:  # or an older save could end last, and publish its counters
            await self._save()

    async def _save(self) -> None:
        if self._in_file is None:
            await self.load()
        self._has_jumped.clear()
        if self._in_file is None:
            return
        current = {
            battery_id: EnergyCounter(self._totals(battery_id), self._base(battery_id).resets)
            for battery_id in self._bases.keys() | self._meters.keys()
        }
        if any(counter != self._in_file.get(key, _ZERO) for key, counter in current.items()):
            try:
                await self._store.transact(lambda database: _write(database, current))
            except StoreError:
                return
        self._in_file = current
        if not self._has_jumped.is_set():  # or what was written is out of date already
            for battery_id in current.keys() & self._meters.keys():
                self._meters[battery_id].saved = current[battery_id].totals
            self._notify()

    def _base(self, battery_id: str) -> EnergyCounter:
        return self._bases.get(battery_id, _ZERO)

    def _totals(self, battery_id: str) -> Totals:
        """The counters as they stand, saved or not."""
        meter = self._meters.get(battery_id) or Meter()
        return _sum(self._base(battery_id).totals, (meter.charged, meter.discharged))

    def _notify(self) -> None:
        for listener in self.on_saved:
            listener()


def _sum(first: Totals, second: Totals) -> Totals:
    return first[0] + second[0], first[1] + second[1]


def _read(database: sqlite3.Connection) -> dict[str, EnergyCounter]:
    resets = counters.load_resets(database)
    return {
        battery_id: EnergyCounter(totals, resets.get(battery_id, 0))
        for battery_id, totals in counters.load(database).items()
    }


def _write(database: sqlite3.Connection, current: Mapping[str, EnergyCounter]) -> None:
    counters.save_resets(database, {key: counter.resets for key, counter in current.items()})
    counters.save(database, {key: counter.totals for key, counter in current.items()})
