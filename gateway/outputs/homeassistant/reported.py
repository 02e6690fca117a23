"""Which sensors a battery has."""

from collections.abc import Iterable

from gateway.model import Reading
from gateway.model.quantities import Pace
from gateway.outputs.homeassistant.sensors import Sensors, is_cell

MIN_READINGS_ABSENT = 5
# A probe at exactly 0 °C, or a board that is starting, drops a value for a while.
MIN_SECONDS_ABSENT = 90.0


class ReportedKeys:
    """The keys of a battery's sensors. No single reading removes one.

    A key that has been reported stays, and shows as unknown while it has no value. Only two kinds
    go: a cell beyond the end of the list, and a key of an earlier run that this one never sees.
    """

    def __init__(self, sensors: Sensors) -> None:
        self.seen: dict[str, None] = {}
        """Reported in this run, in order."""
        self.inherited: set[str] = set()
        """Known only from an earlier run."""
        self.absent: dict[str, tuple[float, int]] = {}
        """The keys that may go: since when, and from how many readings, each has been absent."""
        self._sensors = sensors

    def inherit(self, keys: Iterable[str]) -> None:
        self.inherited |= set(keys) - self.seen.keys()

    def note(self, reading: Reading, now: float) -> bool:
        """Say whether the keys have changed. Call it for every reading while any is `absent`."""
        before = set(self.seen), set(self.inherited)
        present = self._present(reading)
        self.seen |= present
        self.inherited -= present.keys()
        surplus_cells = set()
        if reading.cell_voltages:
            surplus_cells = set(filter(is_cell, {*self.seen, *self.inherited} - present.keys()))
        absent = set() if reading.is_partial else self.inherited | surplus_cells
        earlier, self.absent = self.absent, {}
        for key in absent:
            since, readings = earlier.get(key, (now, 0))
            has_lasted = key in surplus_cells or now - since >= MIN_SECONDS_ABSENT
            if has_lasted and readings + 1 >= MIN_READINGS_ABSENT:
                self.seen.pop(key, None)
                self.inherited.discard(key)
            else:
                self.absent[key] = since, readings + 1
        return before != (set(self.seen), self.inherited)

    def _present(self, reading: Reading) -> dict[str, None]:
        keys = [key for pace in Pace for key in self._sensors.values(reading, pace)]
        keys += [f"cell_{number}" for number, _ in enumerate(reading.cell_voltages or (), 1)]
        # An empty place is a probe that is not fitted, unless it has had a value before.
        probes = (f"temperature_{n}" for n, _ in enumerate(reading.temperatures or (), 1))
        keys += self.inherited.intersection(probes)
        if reading.power is not None:  # a full disk must not take them off the Energy dashboard
            keys += ["energy_in", "energy_out"]
        return dict.fromkeys(keys)
