"""The stages that every reading passes, from its driver to the outputs."""

import time
from collections.abc import Callable

from gateway.model import Reading
from gateway.model.battery import Battery
from gateway.runtime.outputs import Outputs
from gateway.runtime.readings.energy import Meter
from gateway.runtime.readings.tracker import BatteryTracker, ExpiryTimer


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
    """The pipeline for what a BMS reports. Its battery goes offline when the readings stop."""

    def __init__(
        self, battery: Battery, outputs: Outputs, meter: Meter, grace: Callable[[], float]
    ) -> None:
        super().__init__(battery, outputs, meter)
        self._expiry = ExpiryTimer(battery, grace, self.go_offline)

    def submit(self, reading: Reading) -> None:
        self.publish(reading, reading.power)
        self._expiry.start()

    def stop(self) -> None:
        self._expiry.cancel()
        self.go_offline()
