"""One BMS: whose turn it is to talk to it, and what it has said of itself."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import replace
from types import TracebackType

from gateway.config.layout import Device
from gateway.errors import LinkError
from gateway.model import DeviceInfo, Value
from gateway.model.battery import Battery
from gateway.protocols.base.driver import PolledDriver
from gateway.runtime.outputs import Audience
from gateway.runtime.polling.bus import Bus
from gateway.runtime.polling.scheduler import Seat

_MOVING_VALUES_EVERY = 300.0
_LONGEST_WAIT_FOR_A_TURN = 30.0


class Pack:
    """`async with pack` is a turn on its link. What the turn learned is passed on as it ends."""

    def __init__(self, device: Device, battery: Battery, bus: Bus, audience: Audience) -> None:
        self.device = device
        self.battery = battery
        self.bus = bus
        self.audience = audience
        self.driver = device.family.driver(device.station, battery.health)
        self.doubts_settings = False
        """Set by a write that could not be read back, until the poller takes that over."""
        self.seat = Seat(self.driver)
        bus.seats.append(self.seat)
        self._turn = bus.turn if isinstance(self.driver, PolledDriver) else asyncio.Lock()
        self._moving = {row.name for row in device.family.settings if row.moves}
        self._info_source: tuple[DeviceInfo | None, int | None, bool | None] | None = None
        self._settings_source: Mapping[str, Value] | None = None
        self._settings_at = 0.0

    async def __aenter__(self) -> None:
        await self._turn.acquire()
        if not self.bus.is_up:
            self._turn.release()
            raise LinkError(f"the link to {self.bus.endpoint.target} is down")

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._turn.release()
        if self.driver.settings is not self._settings_source:
            self.share_settings()

    def note_reading(self, took: float) -> None:
        self.bus.note_reading(self.seat, took)
        if self.device.station.shares_link and self.device.round:
            self.battery.stale_after = max(self.device.stale_after, 3 * self.bus.round)

    def grace(self) -> float:
        """How far past `stale_after` it stays online: others' timeouts are no fault of its own."""
        only_waits = self.device.station.shares_link and self.bus.is_up and not self.seat.failures
        return _LONGEST_WAIT_FOR_A_TURN if only_waits else 0

    def share_info(self, *, even_unchanged: bool = False) -> None:
        battery, reading = self.battery, self.battery.reading
        cell_count = len(reading.cell_voltages) if reading and reading.cell_voltages else None
        source = self.driver.info, cell_count, self.driver.leads_bank
        if source == self._info_source and not even_unchanged:
            return
        self._info_source, info = source, self.driver.info or DeviceInfo()
        battery.leads_bank = self.driver.leads_bank
        battery.info = replace(
            info,
            manufacturer=info.manufacturer or self.device.family.manufacturer,
            cell_count=cell_count or info.cell_count,
        )
        self.audience.tell(lambda output: output.on_info(battery))

    def share_settings(self, *, even_unchanged: bool = False) -> None:
        """A value that moves by itself, such as a run time, is not news each time it does."""
        self._settings_source = new = self.driver.settings
        old, now = self.battery.settings, time.monotonic()
        if new is None or (new == old and not even_unchanged):
            return
        changed = {name for name, _ in new.items() ^ (old or {}).items()}
        only_moved = old is not None and old.keys() == new.keys() and changed <= self._moving
        if only_moved and not even_unchanged and now - self._settings_at < _MOVING_VALUES_EVERY:
            return
        self.battery.settings, self._settings_at = new, now
        self.audience.tell(lambda output: output.on_settings(self.battery))
