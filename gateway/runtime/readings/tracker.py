"""Turns a battery's readings into its availability and its alarm events."""

import asyncio
import time
from collections.abc import Callable
from typing import Literal

from gateway.log import log
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery, Event
from gateway.runtime.outputs import Outputs

_CHECK_GRACE_EVERY = 0.25


class BatteryTracker:
    """Keeps one battery's latest reading, availability and active alarms."""

    def __init__(self, battery: Battery, outputs: Outputs) -> None:
        self.battery = battery
        self._outputs = outputs
        self._active: dict[str, list[Alarm]] = {"alarm": [], "warning": []}

    def report(self, reading: Reading) -> None:
        battery = self.battery
        battery.reading, battery.read_at = reading, time.monotonic()
        battery.health.readings += 1
        if not battery.online:
            self.set_online(True)
        self._outputs.notify(lambda output: output.on_reading(battery, reading))
        self._report_changes("alarm", reading.alarms, reading)
        self._report_changes("warning", reading.warnings, reading)

    def set_online(self, online: bool) -> None:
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


class ExpiryTimer:
    """Calls `on_expiry` when a battery has had no reading for `stale_after` and its `grace`."""

    def __init__(
        self, battery: Battery, grace: Callable[[], float], on_expiry: Callable[[], None]
    ) -> None:
        self._battery = battery
        self._grace = grace
        self._on_expiry = on_expiry
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        """A running timer is left alone, which costs less than a new one for each reading."""
        if not self._timer:
            self._check_age()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _check_age(self) -> None:
        left = self._battery.read_at + self._battery.stale_after - time.monotonic()
        self._timer = None
        if left <= 0:
            left = min(left + self._grace(), _CHECK_GRACE_EVERY)
        if left > 0:
            self._timer = asyncio.get_running_loop().call_later(left, self._check_age)
        else:
            self._on_expiry()
