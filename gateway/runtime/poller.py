"""Reads one pack on its beat."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.backoff import Backoff
from gateway.errors import DeviceError, GatewayError, LinkError
from gateway.log import FaultLog
from gateway.runtime.pack import Pack
from gateway.runtime.reporter import ExpiringReporter

REFRESH_EVERY = 300.0
_RETRY_SOON = (2.0, 5.0, 10.0, 30.0, 60.0)
_FAILURES_WORTH_A_LINE = 3


@dataclass
class _Chore:
    """Something that is read on connecting, and again now and then."""

    read: Callable[[], Awaitable[None]]
    retry_after: tuple[float, ...]
    due: float = 0
    failures: int = 0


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
        self.failures = 0
        """How many polls in a row have failed."""
        self.on_failure: Callable[[], None] = lambda: None
        self._chores: list[_Chore] = []
        if not (driver := pack.driver).reads_everything:
            self._chores = [
                _Chore(driver.refresh_info, _RETRY_SOON),
                _Chore(driver.refresh_settings, _RETRY_SOON if driver.always_has_settings else ()),
            ]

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
            if await (self._trial() if self._is_dead_address else self._poll()):
                await self._after_reading()
            # Counted from the first beat, so nothing drifts. Of missed beats only the last is kept.
            now, due = time.monotonic(), due + interval
            if due < now:
                due += (now - due) // interval * interval
            await asyncio.sleep(due - now)

    @property
    def _is_dead_address(self) -> bool:
        pack = self._pack
        in_doubt = self.failures > pack.battery.online  # one lost reply is forgiven
        return in_doubt and pack.bus.has_living_pack and pack.bus.endpoint.kind != "can"

    async def _trial(self) -> bool:
        bus = self._pack.bus
        await asyncio.sleep(self._rest.next_delay())
        async with bus.trial:
            await asyncio.sleep(bus.next_trial_at - time.monotonic())
            return await self._poll()

    async def _poll(self) -> bool:
        pack = self._pack
        async with pack:
            started = time.monotonic()
            try:
                reading = await pack.driver.read()
            except LinkError:
                raise
            except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
                self.failures += 1
                self._note(
                    error, log=self.failures >= _FAILURES_WORTH_A_LINE or not pack.battery.online
                )
                pack.bus.note_failure(pack.driver, time.monotonic() - started)
                self.on_failure()
                return False
            pack.bus.note_reading(pack.driver, time.monotonic() - started)
            if pack.device.station.shares_link and pack.device.round:
                pack.battery.stale_after = max(pack.device.stale_after, 3 * pack.bus.round)
            if not pack.battery.online or self._reconnects != pack.battery.health.reconnects:
                self._start_afresh()
            self._reporter.report(reading, reading.power)
        if self.failures:
            self.failures = 0
            self._rest.reset()
            self._faults.ended("the BMS answers again")
        return True

    def _start_afresh(self) -> None:
        """After an absence it may be another pack, or one that the phone app has changed."""
        self._reconnects = self._pack.battery.health.reconnects
        for chore in self._chores:
            if chore.retry_after or not chore.failures:
                chore.due = chore.failures = 0

    async def _after_reading(self) -> None:
        pack = self._pack
        for chore in self._chores:
            if time.monotonic() >= chore.due:
                await self._do(chore)
                pack.share_info()
                if pack.device.station.shares_link:  # the other packs come first
                    break
        if pack.driver.leads_bank is not False and pack.battery.info:
            await self._attempt(self._read_bank)
        pack.share_info()

    async def _do(self, chore: _Chore) -> None:
        wait = REFRESH_EVERY
        if await self._attempt(chore.read):
            chore.failures = 0
        else:
            wait = next(iter(chore.retry_after[chore.failures :]), REFRESH_EVERY)
            chore.failures += 1
        chore.due = time.monotonic() + wait

    async def _read_bank(self) -> None:
        if totals := await self._pack.driver.read_bank():
            self._bank_reporter().report(totals, totals.power)

    async def _attempt(self, read: Callable[[], Awaitable[None]]) -> bool:
        async with self._pack:
            try:
                await read()
            except LinkError:
                raise
            except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
                self._note(error, log=False)
                return False
        return True

    def _note(self, error: Exception, *, log: bool) -> None:
        is_bug = not isinstance(error, GatewayError)
        words = f"a bug in the driver: {error!r}" if is_bug else str(error)
        self._pack.battery.health.last_error = words
        if is_bug:
            self._faults.report(words, kind="bug", bug=error)
        elif log:
            self._faults.report(words, kind=DeviceError.__name__)
