"""The stages that every reading passes, from its driver to the outputs."""

import time
from collections.abc import Callable

from gateway.log import FaultLog
from gateway.model import Reading
from gateway.model.battery import Battery, Health
from gateway.runtime.cells.monitor import CellMonitor
from gateway.runtime.identity.check import IdentityCheck
from gateway.runtime.outputs import Outputs
from gateway.runtime.readings.doubt import Doubt
from gateway.runtime.readings.energy import Meter
from gateway.runtime.readings.plausibility import PlausibilityCheck
from gateway.runtime.readings.tracker import BatteryTracker, ExpiryTimer

MAX_READS_AT_ONCE = 3
"""A fault that outlasts this many readings is reported, and no longer hurries the polls."""


class Pipeline:
    """Takes one battery's readings through these stages, none of which may wait.

    1. Energy: the `Meter` counts the reading's power, and adds the counters to it.
    2. Outputs: the `BatteryTracker` publishes it, with any change of availability or alarms.
    3. Banks: each bank that the battery belongs to combines it with its other members'.
    """

    def __init__(self, battery: Battery, outputs: Outputs, meter: Meter) -> None:
        self.battery = battery
        self.banks: list[Callable[[Battery], None]] = []
        """Each is called after the battery has had a reading, or has gone offline."""
        self._meter = meter
        self._tracker = BatteryTracker(battery, outputs)

    def publish(self, reading: Reading, power: float | None) -> None:
        """`power` is what the meter counts, which for a partial bank is not the reading's."""
        self._meter.add(power, time.monotonic(), self.battery.stale_after)
        self._meter.stamp(reading)
        self._tracker.report(reading)
        self._update_banks()

    def go_offline(self) -> None:
        if self.battery.online:
            self._tracker.set_online(False)
            self._update_banks()

    def _update_banks(self) -> None:
        for update in self.banks:
            update(self.battery)


class PackPipeline(Pipeline):
    """The pipeline for what a BMS reports. Two stages come first, and may withhold a reading.

    1. Identity: the `IdentityCheck` makes sure that it is of no other device's pack.
    2. Plausibility: the `PlausibilityCheck` makes sure that it can be true.

    The `CellMonitor` then measures the cells by each reading that has passed.

    Its battery goes offline when no more readings are published.
    """

    def __init__(
        self,
        battery: Battery,
        outputs: Outputs,
        meter: Meter,
        *,
        health: Health,
        identity: IdentityCheck | None = None,
        cells: CellMonitor | None = None,
        grace: Callable[[], float] = lambda: 0,
    ) -> None:
        """A master's totals have no `identity` or `cells`, and count in the master's `health`."""
        super().__init__(battery, outputs, meter)
        self.on_withheld: Callable[[str], None] = lambda _: None
        """Called with the reason for each withheld reading, once the fault is a lasting one."""
        self._health = health
        self._identity = identity
        self._cells = cells
        self._plausibility = PlausibilityCheck(battery.id, health)
        self._withheld_in_a_row = 0
        self._faults = FaultLog(device=battery.id)
        self._expiry = ExpiryTimer(
            battery, lambda: 0 if self._withheld_in_a_row else grace(), self.go_offline
        )

    @property
    def wants_another_reading(self) -> bool:
        """Whether the last one was withheld, and the next may settle the doubt."""
        return 0 < self._withheld_in_a_row < MAX_READS_AT_ONCE

    def submit(self, reading: Reading) -> bool:
        """Say whether the reading was published."""
        identity = self._identity
        doubt = identity.doubt_about(reading) if identity else None
        if doubt := doubt or self._plausibility.doubt_about(reading):
            self._withhold(doubt)
            return False
        if identity:
            identity.settle()
        if self._withheld_in_a_row:
            self._withheld_in_a_row = 0
            self._faults.ended("its readings are published again")
        if self._cells:
            self._cells.add(reading)
        self.publish(reading, reading.power)
        self._expiry.start()
        return True

    def stop(self) -> None:
        self._expiry.cancel()
        if self._cells:
            self._cells.stop()
        self.go_offline()

    def _withhold(self, doubt: Doubt) -> None:
        self._withheld_in_a_row += 1
        if doubt.is_final:  # reading again at once would not help
            self._withheld_in_a_row = MAX_READS_AT_ONCE
        if self.wants_another_reading:
            return
        self._health.last_error = doubt.message
        self._faults.report(doubt.message, kind=doubt.kind)
        if doubt.is_final:
            self.go_offline()
        self.on_withheld(doubt.message)
