"""Polls one pack at its update interval."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from gateway.backoff import Backoff
from gateway.errors import DeviceError, GatewayError, LinkError, Refused, SendingBlocked
from gateway.log import FaultLog
from gateway.model import Reading
from gateway.protocols.base.driver import Mode, Outcome, PackKey
from gateway.protocols.base.periodic_read import RETRY_SOON, PeriodicRead
from gateway.runtime.polling.device import DeviceSession
from gateway.runtime.readings.pipeline import MAX_READS_AT_ONCE, PackPipeline

_FAILURES_BEFORE_LOGGING = 3
_RECENT = 20.0
_OFFER_TIMEOUT = 2.0

_Read = Callable[[], Awaitable[bool | None]]
"""A periodic read. It returns `False` while parts of it are left."""


class Poller:
    """Asks a pack for its readings, and between them for its identity and settings."""

    def __init__(
        self,
        session: DeviceSession,
        pipeline: PackPipeline,
        pass_on: Callable[[PackKey, Outcome], bool],
    ) -> None:
        """`pass_on` gets what a poll gives of other packs, and a master's totals.

        It says whether they are in doubt, so that the poll should be repeated at once.
        """
        self.on_failure: Callable[[], None] = lambda: None
        self._session = session
        self._pipeline = pipeline
        self._pass_on = pass_on
        self._offered: tuple[Outcome, float] | None = None
        self._faults = FaultLog(device=session.battery.id)
        self._silence_backoff = Backoff()
        self._interruptions = 0
        self._should_read_again = False
        driver = session.driver
        self._settings = PeriodicRead(RETRY_SOON if driver.always_has_settings else ())
        self._info = PeriodicRead()
        self._periodic_reads: list[tuple[PeriodicRead, _Read]] = [
            (self._info, self._refresh_identity),
            (self._settings, driver.read_some_settings),
        ]
        if driver.reads_everything:
            self._periodic_reads.clear()
        session.identity.on_possible_swap = self._info.reset
        session.identity.on_other_pack = self._on_other_pack

    @property
    def failures(self) -> int:
        return self._session.stats.failures

    def offer(self, outcome: Outcome) -> None:
        """Keep what another pack's poll gave of this one, to use in place of the next request."""
        self._offered = outcome, time.monotonic()

    async def run(self) -> None:
        bus = self._session.bus
        while True:
            await bus.connected.wait()
            try:
                await self._poll_at_interval()
            except LinkError:
                await asyncio.sleep(0.05)  # the bus reports it, and opens the link again

    async def _poll_at_interval(self) -> None:
        await self._session.driver.wait_until_ready()
        interval, due = self._session.device.config.interval, time.monotonic()
        while True:
            if await self._poll_until_sure():
                await self._do_periodic_reads()
            # Counted from the first poll, so nothing drifts. Only the last missed poll is made up.
            now, due = time.monotonic(), due + interval
            if due < now:
                due += (now - due) // interval * interval
            await self._session.bus.wait_for_next_poll(self._session.stats, due - now)

    async def _poll_until_sure(self) -> bool:
        """Poll, and again at once while a reading is in doubt. Say whether one was published."""
        has_published = False
        for _ in range(MAX_READS_AT_ONCE):
            self._should_read_again = False
            has_published |= await self._poll()
            if not self._should_read_again:
                break
        return has_published

    async def _poll(self) -> bool:
        """Wait for this pack's turn on the bus, and read it."""
        session, bus = self._session, self._session.bus
        await session.driver.wait_until_ready()
        if bus.is_throttled(session.stats):
            await asyncio.sleep(self._silence_backoff.next_delay())
        while True:
            if bus.is_throttled(session.stats):
                silent_for = time.monotonic() - session.battery.read_at
                is_recent = bool(session.battery.reading) and silent_for < _RECENT
                await bus.throttle.wait(answered_recently=is_recent)
            async with session.exclusive():
                if bus.throttle.are_due or not bus.is_throttled(session.stats):
                    return await self._read()

    async def _read(self) -> bool:
        """Pass the driver's readings on, and say whether this pack's own was published."""
        session, started = self._session, time.monotonic()
        has_answered = is_published = False
        unidentified = None
        try:
            async for pack, outcome in self._take_offered() or session.driver.readings():
                if pack != session.device.bus_address.address:
                    self._should_read_again |= self._pass_on(pack, outcome)
                elif isinstance(outcome, DeviceError):
                    self._note_failure(outcome, took=0)  # the request served the others
                else:
                    has_answered = True
                    self._note_answer(took=time.monotonic() - started)
                    if session.identity.must_ask_about(outcome):
                        unidentified = outcome
                    else:
                        is_published = self._submit(outcome)
        except LinkError:
            raise
        except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
            if has_answered:
                self._note_error(error, log=False)
            else:
                self._note_failure(error, took=time.monotonic() - started)
        if unidentified:  # in the same turn, so that the identity is that of the reading's pack
            await self._attempt(self._info, session.identity.ask)
            is_published = self._submit(unidentified)
        return is_published

    def _submit(self, reading: Reading) -> bool:
        is_published = self._pipeline.submit(reading)
        self._should_read_again |= self._pipeline.wants_another_reading
        return is_published

    def _take_offered(self) -> AsyncIterator[tuple[PackKey, Outcome]] | None:
        """What was offered, in the form of a poll, unless it is a reading that has grown old."""
        offered, self._offered = self._offered, None
        if not offered:
            return None
        outcome, at = offered
        if isinstance(outcome, Reading) and time.monotonic() - at > _OFFER_TIMEOUT:
            return None

        async def as_poll() -> AsyncIterator[tuple[PackKey, Outcome]]:
            yield self._session.device.bus_address.address, outcome

        return as_poll()

    def _note_answer(self, took: float) -> None:
        battery, had_failed = self._session.battery, bool(self.failures)
        self._session.note_reading(took)
        was_away = had_failed and not battery.online
        if was_away or self._interruptions != self._session.bus.interruptions:
            # It may be another pack now, or the phone app may have changed it.
            self._interruptions = self._session.bus.interruptions
            self._reset_periodic_reads()
        if had_failed:
            self._silence_backoff.reset()
            self._faults.ended("the BMS answers again")

    def _reset_periodic_reads(self) -> None:
        for schedule, _ in self._periodic_reads:
            schedule.reset()

    def _on_other_pack(self) -> None:
        self._reset_periodic_reads()
        self._session.publish_info(even_unchanged=True)

    async def _refresh_identity(self) -> None:
        try:
            await self._session.identity.ask()
        finally:
            self._session.identity.settle()

    def _note_failure(self, error: Exception, took: float) -> None:
        session = self._session
        session.identity.note_failed_poll()
        session.bus.note_failure(session.stats, took, error)
        is_lasting = self.failures >= _FAILURES_BEFORE_LOGGING or not session.battery.online
        self._note_error(error, log=is_lasting)
        self.on_failure()

    async def _do_periodic_reads(self) -> None:
        session = self._session
        if session.settings_need_reading:
            session.settings_need_reading, self._settings.due = False, 0
        for schedule, read in self._periodic_reads:
            if schedule.is_due and self._has_time and self._may_ask_for(schedule):
                while await self._do(schedule, read) and self._has_time:
                    pass
                session.publish_info()
                if session.device.bus_address.shares_link:  # the other packs come first
                    break
        session.publish_info()

    @property
    def _has_time(self) -> bool:
        """Whether a periodic read fits in before a slow pack would count as offline."""
        battery = self._session.battery
        return time.monotonic() - battery.read_at < battery.stale_after / 4

    def _may_ask_for(self, schedule: PeriodicRead) -> bool:
        if self._session.driver.mode is Mode.LISTENING:
            return False
        return schedule is self._info or self._session.identity.may_publish

    async def _do(self, schedule: PeriodicRead, read: _Read) -> bool:
        async with self._session.exclusive():
            return await self._attempt(schedule, read)

    async def _attempt(self, schedule: PeriodicRead, read: _Read) -> bool:
        """Do the read, or its next part, and say whether parts are left."""
        try:
            if await read() is False:
                return True
        except LinkError:
            raise
        except Refused:  # this pack has none, which is no fault
            schedule.note_failure()
        except Exception as error:  # noqa: BLE001 - a bug in one driver must stop no other
            self._note_error(error, log=False)
            schedule.note_failure()
        else:
            schedule.note_success()
        return False

    def _note_error(self, error: Exception, *, log: bool) -> None:
        is_bug = not isinstance(error, GatewayError)
        message = f"a bug in the driver: {error!r}" if is_bug else str(error)
        self._session.battery.health.last_error = message
        if is_bug:
            self._faults.report(message, kind="bug", bug=error)
        elif log:
            kind = SendingBlocked if isinstance(error, SendingBlocked) else DeviceError
            self._faults.report(message, kind=kind.__name__)
