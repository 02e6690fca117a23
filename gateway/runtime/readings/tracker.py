"""Turns a battery's readings into its availability, its events and its energy counters."""

import asyncio
import time
from collections.abc import Callable
from typing import Literal

from gateway.log import log
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery, Event
from gateway.runtime.outputs import Outputs
from gateway.runtime.readings.energy import Meter

_CHECK_GRACE_EVERY = 0.25


class BatteryTracker:
    """Keeps one battery's latest reading, availability and active alarms."""

    def __init__(self, battery: Battery, outputs: Outputs, meter: Meter) -> None:
        self.battery = battery
        self._outputs = outputs
        self._meter = meter
        self._active: dict[str, list[Alarm]] = {"alarm": [], "warning": []}

    def report(self, reading: Reading, power: float | None) -> None:
        """`power` is what the energy counters are to count."""
        battery, now = self.battery, time.monotonic()
        self._meter.add(power, now, battery.stale_after)
        self._meter.stamp(reading)
        battery.reading, battery.read_at = reading, now
        battery.health.readings += 1
        if not battery.online:
            self._set_online(True)
        self._outputs.notify(lambda output: output.on_reading(battery, reading))
        self._report_changes("alarm", reading.alarms, reading)
        self._report_changes("warning", reading.warnings, reading)

    def go_offline(self) -> None:
        if self.battery.online:
            self._set_online(False)

    def _set_online(self, online: bool) -> None:
        self.battery.online = online
        log.info("online" if online else "offline", device=self.battery.id)
        self._outputs.notify(lambda output: output.on_availability(self.battery))

    def _report_changes(
        self, level: Literal["alarm", "warning"], active: list[Alarm] | None, reading: Reading
    ) -> None:
        before = self._active[level]
        if active is None or active == before:
            return
        if reading.is_partial:  # an alarm has not cleared because its pack went missing
            active = list(dict.fromkeys(before + active))
        self._active[level] = active
        events = [Event(reading.time, "cleared", level, a) for a in before if a not in active]
        events += [Event(reading.time, "raised", level, a) for a in active if a not in before]
        for event in events:
            self._announce(event)

    def _announce(self, event: Event) -> None:
        self._outputs.notify(lambda output: output.on_event(self.battery, event))


class ExpiringTracker(BatteryTracker):
    """A tracker whose battery goes offline after `stale_after` without a reading."""

    def __init__(
        self, battery: Battery, outputs: Outputs, meter: Meter, grace: Callable[[], float]
    ) -> None:
        super().__init__(battery, outputs, meter)
        self._grace = grace
        self._timer: asyncio.TimerHandle | None = None

    def report(self, reading: Reading, power: float | None) -> None:
        super().report(reading, power)
        if not self._timer:
            self._check_age()

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self.go_offline()

    def _check_age(self) -> None:
        left = self.battery.read_at + self.battery.stale_after - time.monotonic()
        self._timer = None
        if left <= 0:
            left = min(left + self._grace(), _CHECK_GRACE_EVERY)
        if left > 0:
            self._timer = asyncio.get_running_loop().call_later(left, self._check_age)
        else:
            self.go_offline()
