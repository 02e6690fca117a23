"""Polls one pack at its update interval."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.backoff import Backoff
from gateway.errors import DeviceError, GatewayError, LinkError
from gateway.log import FaultLog
from gateway.runtime.polling.device import DeviceSession
from gateway.runtime.readings.tracker import ExpiringTracker

_FAILURES_BEFORE_LOGGING = 3
_RECENT = 20.0


REFRESH_EVERY = 300.0
RETRY_SOON = (2.0, 5.0, 10.0, 30.0, 60.0)


@dataclass
class PeriodicRead:
    """The schedule of something that is read between readings, such as the settings."""

    read: Callable[[], Awaitable[None]]
    retry_after: tuple[float, ...] = RETRY_SOON
    """The wait after each failure in a row. Beyond them, it is `REFRESH_EVERY`."""
    every: float = REFRESH_EVERY
    due: float = 0
    failures: int = 0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def note_success(self) -> None:
        self.retry_after = self.retry_after or RETRY_SOON  # so this BMS does have it
        self.failures, self.due = 0, time.monotonic() + self.every

    def note_failure(self) -> None:
        wait = next(iter(self.retry_after[self.failures :]), REFRESH_EVERY)
        self.failures, self.due = self.failures + 1, time.monotonic() + wait

    def reset(self) -> None:
        if self.retry_after or not self.failures:
            self.due = self.failures = 0


class Poller:
    """Asks a pack for its readings, and between them for its identity and settings."""

    def __init__(
        self,
        session: DeviceSession,
        tracker: ExpiringTracker,
        bank_tracker: Callable[[], ExpiringTracker],
    ) -> None:
        self._session = session
        self._tracker = tracker
        self._bank_tracker = bank_tracker
        self._faults = FaultLog(device=session.battery.id)
        self._rest = Backoff()
        self._reconnects = 0
        self.on_failure: Callable[[], None] = lambda: None
        self._periodic_reads: list[PeriodicRead] = []
        driver = session.driver
        retries = RETRY_SOON if driver.always_has_settings else ()
        self._settings = PeriodicRead(driver.refresh_settings, retries)
        self._totals = PeriodicRead(self._read_bank, (0, 0, 0, *RETRY_SOON), every=0)
        if not driver.reads_everything:
            self._periodic_reads = [PeriodicRead(driver.refresh_info), self._settings]

    @property
    def failures(self) -> int:
        return self._session.stats.failures

    async def run(self) -> None:
        bus = self._session.bus
        while True:
            await bus.connected.wait()
            try:
                await self._poll_at_interval()
            except LinkError:
                await asyncio.sleep(0.05)  # the bus reports it, and opens the link again

    async def _poll_at_interval(self) -> None:
        interval, due = self._session.device.config.interval, time.monotonic()
        while True:
            if await self._poll():
                await self._after_reading()
            # Counted from the first poll, so nothing drifts. Only the last missed poll is made up.
            now, due = time.monotonic(), due + interval
            if due < now:
                due += (now - due) // interval * interval
            await asyncio.sleep(due - now)

    async def _poll(self) -> bool:
        session, bus = self._session, self._session.bus
        if bus.is_throttled(session.stats):
            await asyncio.sleep(self._rest.next_delay())
        while True:
            if bus.is_throttled(session.stats):
                silent_for = time.monotonic() - session.battery.read_at
                answered_recently = bool(session.battery.reading) and silent_for < _RECENT
                await bus.throttle.wait(answered_recently=answered_recently)
            async with session.exclusive():
                if bus.throttle.are_due or not bus.is_throttled(session.stats):
                    return await self._read()

    async def _read(self) -> bool:
        session, started = self._session, time.monotonic()
        try:
            reading = await session.driver.read()
        except LinkError:
            raise
        except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
            session.bus.note_failure(session.stats, time.monotonic() - started)
            self._note(
                error, log=self.failures >= _FAILURES_BEFORE_LOGGING or not session.battery.online
            )
            self.on_failure()
            return False
        had_failed = bool(self.failures)
        session.note_reading(time.monotonic() - started)
        was_away = had_failed and not session.battery.online
        if was_away or self._reconnects != session.battery.health.reconnects:
            self._read_everything_again()
        self._tracker.report(reading, reading.power)
        if had_failed:
            self._rest.reset()
            self._faults.ended("the BMS answers again")
        return True

    def _read_everything_again(self) -> None:
        """Read identity and settings again: after an absence either may have changed."""
        self._reconnects = self._session.battery.health.reconnects
        for periodic_read in *self._periodic_reads, self._totals:
            periodic_read.reset()

    async def _after_reading(self) -> None:
        session = self._session
        if session.settings_need_reading:
            session.settings_need_reading, self._settings.due = False, 0
        for periodic_read in self._periodic_reads:
            if periodic_read.is_due and self._has_time:
                await self._do(periodic_read)
                session.publish_info()
                if session.device.bus_address.shares_link:  # the other packs come first
                    break
        may_lead = session.driver.leads_bank is not False and session.battery.info
        if may_lead and self._totals.is_due and self._has_time:
            await self._do(self._totals)
        session.publish_info()

    @property
    def _has_time(self) -> bool:
        """Whether a periodic read fits in before a slow pack would count as offline."""
        battery = self._session.battery
        return time.monotonic() - battery.read_at < battery.stale_after / 4

    async def _read_bank(self) -> None:
        if totals := await self._session.driver.read_bank():
            self._bank_tracker().report(totals, totals.power)

    async def _do(self, periodic_read: PeriodicRead) -> None:
        async with self._session.exclusive():
            try:
                await periodic_read.read()
            except LinkError:
                raise
            except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
                self._note(error, log=False)
                periodic_read.note_failure()
            else:
                periodic_read.note_success()

    def _note(self, error: Exception, *, log: bool) -> None:
        is_bug = not isinstance(error, GatewayError)
        message = f"a bug in the driver: {error!r}" if is_bug else str(error)
        self._session.battery.health.last_error = message
        if is_bug:
            self._faults.report(message, kind="bug", bug=error)
        elif log:
            self._faults.report(message, kind=DeviceError.__name__)
