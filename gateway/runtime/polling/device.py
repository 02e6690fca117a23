"""A device at run time: its driver, its battery, and access to its bus."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, nullcontext
from dataclasses import replace

from gateway.config.layout import DeviceSpec
from gateway.errors import LinkError
from gateway.log import FaultLog
from gateway.model import DeviceInfo, Reading, Value
from gateway.model.battery import Battery
from gateway.protocols.base.driver import Mode
from gateway.runtime.commands import policy
from gateway.runtime.identity.check import IdentityCheck
from gateway.runtime.identity.guard import PackGuard
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.runtime.outputs import Outputs
from gateway.runtime.polling.bus import Bus
from gateway.runtime.polling.scheduler import PollStats

_MOVING_VALUES_EVERY = 300.0
BUS_WAIT_TIMEOUT = 30.0


class DeviceSession:
    """Gives the poller and commands exclusive use of one pack's driver, in turn."""

    def __init__(
        self, device: DeviceSpec, battery: Battery, bus: Bus, outputs: Outputs, packs: KnownPacks
    ) -> None:
        self.device = device
        self.battery = battery
        self.bus = bus
        self.outputs = outputs
        self.driver = device.family.driver(device.bus_address, battery.health)
        self.driver.may_write = bool(device.config.allow)
        self.identity = IdentityCheck(device, battery, self.driver, packs)
        self.guard = PackGuard(self.identity, battery, self.driver)
        self.settings_need_reading = False
        """Set by a write that could not be read back, until the poller takes that over."""
        self.stats = PollStats(self.driver)
        bus.add_pack(self.stats)
        self._own_turn = asyncio.Lock()
        self._has_left = False
        self._answered_at = 0.0
        self._moving = {setting.name for setting in device.family.settings if setting.moves}
        self._info_source: tuple[object, ...] | None = None
        self._settings_source: Mapping[str, Value] | None = None
        self._settings_at = 0.0
        self._warnings = FaultLog(device=device.id)

    @property
    def live_reading(self) -> Reading | None:
        """The latest reading, unless a poll has failed or a reading has been withheld since."""
        battery = self.battery
        is_answering = battery.online and self.bus.is_up and not self.stats.failures
        return battery.reading if is_answering and battery.read_at >= self._answered_at else None

    def set_device(self, device: DeviceSpec) -> None:
        """Take note that other devices have joined or left the link."""
        self.device = device
        self.driver.bus_address = device.bus_address

    def leave_bus(self) -> None:
        """The device has been edited or removed, so its driver is not used again."""
        self._has_left = True
        self.bus.remove_pack(self.stats)

    @asynccontextmanager
    async def exclusive(self) -> AsyncIterator[None]:
        """Hold the link for one exchange. On release, publish the settings if they changed."""
        async with nullcontext() if self.bus.endpoint.keep_connected else self.bus.demand.using():
            turn = await self._take_turn()
            try:
                if self._has_left:
                    raise LinkError(f"{self.device.id} has just been edited or removed")
                if not self.bus.is_up:
                    raise LinkError(f"the link to {self.bus.endpoint.target} is down")
                yield
            finally:
                turn.release()
                if self.driver.settings is not self._settings_source:
                    self.publish_settings()

    async def _take_turn(self) -> asyncio.Lock:
        """Only polled packs take turns with each other. The mode may change during the wait."""
        while True:
            mode = self.driver.mode
            turn = self.bus.turn if mode is Mode.POLLED else self._own_turn
            await turn.acquire()
            if self.driver.mode is mode:
                return turn
            turn.release()

    def note_reading(self, took: float) -> None:
        """Record a reading, and allow for the pace of the bus in `stale_after`."""
        device, is_polled = self.device, self.driver.mode is Mode.POLLED
        self._answered_at = time.monotonic()
        self.bus.note_reading(self.stats, took if is_polled else 0)
        if self.driver.why_read_only:  # before the first reading is published with controls
            self.battery.controls = ()
        shared_round = self.bus.round if device.bus_address.shares_link and device.round else 0
        pace = max(shared_round, self.bus.demand.wake_time)
        self.battery.stale_after = max(device.stale_after, 3 * pace, self.driver.min_stale_after)

    def grace(self) -> float:
        """The seconds for which a healthy pack stays online beyond `stale_after`.

        It gets them while silent addresses hold up its bus, or its resting link waits to be opened.
        """
        takes_turns = self.device.bus_address.shares_link and self.driver.mode is Mode.POLLED
        may_wait = takes_turns or not self.bus.endpoint.keep_connected
        only_waits = may_wait and self.bus.is_up and not self.stats.failures
        return BUS_WAIT_TIMEOUT if only_waits else 0

    def publish_info(self, *, even_unchanged: bool = False) -> None:
        battery, reading = self.battery, self.battery.reading
        cell_count = len(reading.cell_voltages) if reading and reading.cell_voltages else None
        info = self.identity.info
        source = (
            info,
            cell_count,
            self.driver.may_report_totals,
            self.driver.why_read_only,
        )
        if source == self._info_source and not even_unchanged:
            return
        self._info_source, info = source, info or DeviceInfo()
        battery.may_report_totals = self.driver.may_report_totals
        battery.controls = () if self.driver.why_read_only else policy.controls(self.device)
        battery.info = replace(
            info,
            manufacturer=info.manufacturer or self.device.family.manufacturer,
            cell_count=cell_count or info.cell_count,
            extra=info.extra | {"adopted": battery.adopted},
        )
        if conflict := policy.chemistry_conflict(self.device, battery):
            self._warnings.report(conflict)
        self.outputs.notify(lambda output: output.on_info(battery))

    def publish_settings(self, *, even_unchanged: bool = False) -> None:
        """Publish the settings if they changed.

        A value that moves by itself, such as a run time, is published only every few minutes.
        """
        if not self.identity.may_publish:
            return
        self._settings_source = new = self.driver.settings
        old, now = self.battery.settings, time.monotonic()
        if new is None or (new == old and not even_unchanged):
            return
        changed = {name for name, _ in new.items() ^ (old or {}).items()}
        only_moved = old is not None and old.keys() == new.keys() and changed <= self._moving
        if only_moved and not even_unchanged and now - self._settings_at < _MOVING_VALUES_EVERY:
            return
        self.battery.settings, self._settings_at = new, now
        self.outputs.notify(lambda output: output.on_settings(self.battery))
