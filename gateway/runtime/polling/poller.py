"""Reads one pack on its beat."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.backoff import Backoff
from gateway.errors import DeviceError, GatewayError, LinkError
from gateway.log import FaultLog
from gateway.runtime.polling.device import Pack
from gateway.runtime.readings.tracker import ExpiringReporter

_FAILURES_WORTH_A_LINE = 3
_LATELY = 20.0


REFRESH_EVERY = 300.0
RETRY_SOON = (2.0, 5.0, 10.0, 30.0, 60.0)


@dataclass
class Chore:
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

    def start_afresh(self) -> None:
        if self.retry_after or not self.failures:
            self.due = self.failures = 0


class Poller:
    def __init__(
        self, pack: Pack, reporter: ExpiringReporter, bank_reporter: Callable[[], ExpiringReporter]
    ) -> None:
        self._pack = pack
        self._reporter = reporter
        self._bank_reporter = bank_reporter
        self._faults = FaultLog(device=pack.battery.id)
        self._rest = Backoff()
        self._reconnects = 0
        self.on_failure: Callable[[], None] = lambda: None
        self._chores: list[Chore] = []
        driver = pack.driver
        retries = RETRY_SOON if driver.always_has_settings else ()
        self._settings = Chore(driver.refresh_settings, retries)
        self._totals = Chore(self._read_bank, (0, 0, 0, *RETRY_SOON), every=0)
        if not driver.reads_everything:
            self._chores = [Chore(driver.refresh_info), self._settings]

    @property
    def failures(self) -> int:
        return self._pack.seat.failures

    async def run(self) -> None:
        bus = self._pack.bus
        while True:
            await bus.connected.wait()
            try:
                await self._keep_the_beat()
            except LinkError:
                await asyncio.sleep(0.05)  # the bus reports it, and opens the link again

    async def _keep_the_beat(self) -> None:
        interval, due = self._pack.device.config.interval, time.monotonic()
        while True:
            if await self._poll():
                await self._after_reading()
            # Counted from the first beat, so nothing drifts. Of missed beats only the last is kept.
            now, due = time.monotonic(), due + interval
            if due < now:
                due += (now - due) // interval * interval
            await asyncio.sleep(due - now)

    async def _poll(self) -> bool:
        pack, bus = self._pack, self._pack.bus
        if bus.is_in_the_way(pack.seat):
            await asyncio.sleep(self._rest.next_delay())
        while True:
            if bus.is_in_the_way(pack.seat):
                silent_for = time.monotonic() - pack.battery.read_at
                was_alive = bool(pack.battery.reading) and silent_for < _LATELY
                await bus.trials.wait(was_alive_lately=was_alive)
            async with pack:
                if bus.trials.are_due or not bus.is_in_the_way(pack.seat):
                    return await self._read()

    async def _read(self) -> bool:
        pack, started = self._pack, time.monotonic()
        try:
            reading = await pack.driver.read()
        except LinkError:
            raise
        except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
            pack.bus.note_failure(pack.seat, time.monotonic() - started)
            self._note(
                error, log=self.failures >= _FAILURES_WORTH_A_LINE or not pack.battery.online
            )
            self.on_failure()
            return False
        had_failed = bool(self.failures)
        pack.note_reading(time.monotonic() - started)
        was_away = had_failed and not pack.battery.online
        if was_away or self._reconnects != pack.battery.health.reconnects:
            self._start_afresh()
        self._reporter.report(reading, reading.power)
        if had_failed:
            self._rest.reset()
            self._faults.ended("the BMS answers again")
        return True

    def _start_afresh(self) -> None:
        """After an absence it may be another pack, or one that the phone app has changed."""
        self._reconnects = self._pack.battery.health.reconnects
        for chore in *self._chores, self._totals:
            chore.start_afresh()

    async def _after_reading(self) -> None:
        pack = self._pack
        if pack.doubts_settings:
            pack.doubts_settings, self._settings.due = False, 0
        for chore in self._chores:
            if chore.is_due and self._has_time:
                await self._do(chore)
                pack.share_info()
                if pack.device.station.shares_link:  # the other packs come first
                    break
        may_lead = pack.driver.leads_bank is not False and pack.battery.info
        if may_lead and self._totals.is_due and self._has_time:
            await self._do(self._totals)
        pack.share_info()

    @property
    def _has_time(self) -> bool:
        """Chores must not keep a slow pack from its readings until it counts as offline."""
        battery = self._pack.battery
        return time.monotonic() - battery.read_at < battery.stale_after / 4

    async def _read_bank(self) -> None:
        if totals := await self._pack.driver.read_bank():
            self._bank_reporter().report(totals, totals.power)

    async def _do(self, chore: Chore) -> None:
        async with self._pack:
            try:
                await chore.read()
            except LinkError:
                raise
            except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
                self._note(error, log=False)
                chore.note_failure()
            else:
                chore.note_success()

    def _note(self, error: Exception, *, log: bool) -> None:
        is_bug = not isinstance(error, GatewayError)
        words = f"a bug in the driver: {error!r}" if is_bug else str(error)
        self._pack.battery.health.last_error = words
        if is_bug:
            self._faults.report(words, kind="bug", bug=error)
        elif log:
            self._faults.report(words, kind=DeviceError.__name__)
