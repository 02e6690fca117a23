"""Turns a newly raised alarm into an incident.

Theory of operation:

1. Every pack's last readings are kept in memory.
2. When an alarm is raised, those before it are saved at once, since the trip may cut our power.
3. Half a minute later, or when the gateway stops, the incident is published with the readings that
   have followed, and saved again. One that a power cut left unpublished goes out at the next start.
"""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from gateway.errors import StoreError
from gateway.log import log
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery, Output
from gateway.model.incident import Incident, IncidentReading
from gateway.runtime.incidents.recent import RecentReadings
from gateway.runtime.incidents.summary import HIGH_VOLTAGE, summarise
from gateway.runtime.outputs import Outputs
from gateway.store import Store, incidents

BEFORE, AFTER = 120.0, 30.0
MIN_INTERVAL = 3600.0
"""Between two incidents of one pack and one alarm."""
FULL_SOC = 90.0
"""From here on, an overvoltage alarm is how many packs end each charge."""
MAX_UNSAVED = 50
_RETRY_EVERY = 30.0
_LATE_TIMER = 5.0


@dataclass(eq=False)
class _Record:
    """An incident on its way into the state file."""

    device_id: str
    incident: Incident
    is_routine: bool = False
    is_published: bool = False
    number: int | None = None
    """That of its row, once it has one."""


@dataclass(eq=False)
class _WatchedPack:
    """What is known of one pack between its alarms."""

    battery: Battery
    recent: RecentReadings = field(
        default_factory=lambda: RecentReadings(BEFORE + AFTER + _LATE_TIMER)
    )
    alarms: Collection[Alarm] | None = None
    """`None` until they are first reported. An alarm that is active by then makes no incident."""


@dataclass(eq=False)
class _OpenIncident:
    """An incident that is still gathering the readings after its alarm."""

    record: _Record
    recent: RecentReadings
    raised_at: float


class IncidentRecorder(Output):
    """Watches the readings of every pack. A bank has no incidents; its packs do."""

    def __init__(self, store: Store, outputs: Outputs) -> None:
        self._store = store
        self._outputs = outputs
        self._packs: dict[str, _WatchedPack] = {}
        self._open: dict[_OpenIncident, asyncio.TimerHandle] = {}
        self._last_at: dict[tuple[str, str], float] = {}
        """When each device last had an incident of each name, on the monotonic clock."""
        self._unsaved: deque[_Record] = deque(maxlen=MAX_UNSAVED)
        self._has_unsaved = asyncio.Event()
        self._saving = asyncio.Lock()

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        if not battery.link:
            return
        pack = self._packs.get(battery.id)
        if not pack or pack.battery is not battery:  # an edited device starts afresh
            pack = self._packs[battery.id] = _WatchedPack(battery)
        raised: list[Alarm] = []
        if reading.alarms is not None and reading.alarms != pack.alarms:
            if pack.alarms is not None:
                raised = [alarm for alarm in reading.alarms if alarm not in pack.alarms]
            pack.alarms = reading.alarms
        now = pack.recent.add(reading, is_needed=bool(raised))
        for alarm in raised:
            last_at = self._last_at.get((battery.id, alarm))
            if last_at is None or now - last_at >= MIN_INTERVAL:
                self._last_at[battery.id, alarm] = now
                self._begin(battery.id, alarm, pack.recent, now)

    def on_removed(self, battery: Battery) -> None:
        """Its open incidents end now, since another pack may soon have its id."""
        for opened in [each for each in self._open if each.record.device_id == battery.id]:
            self._finish(opened)
        self._packs.pop(battery.id, None)
        self._last_at = {key: at for key, at in self._last_at.items() if key[0] != battery.id}

    async def load(self) -> None:
        """Take over the last run's hourly limits, and publish what it could not."""
        with suppress(StoreError):  # the store reports it
            for key, at in (await self._store.transact(incidents.latest_times)).items():
                if 0 <= (age := time.time() - at) < MIN_INTERVAL:
                    self._last_at[key] = time.monotonic() - age
            for number, device_id, incident in await self._store.transact(incidents.unpublished):
                self._publish(_Record(device_id, incident, number=number))

    async def run(self) -> None:
        """Save each change at once, and try again while the disk fails."""
        while True:
            await self._has_unsaved.wait()
            # Shielded, or we would not know which rows were written.
            if not await asyncio.shield(self.save()):
                await asyncio.sleep(_RETRY_EVERY)

    def finish_all(self) -> None:
        """Publish what there is of each open incident. Call `save` afterwards."""
        for each in list(self._open):
            self._finish(each)

    async def save(self) -> bool:
        """Say whether everything is saved."""
        async with self._saving:
            with suppress(StoreError):
                while self._unsaved:
                    await self._save_oldest()
                self._has_unsaved.clear()
            return not self._unsaved

    async def _save_oldest(self) -> None:
        record = self._unsaved.popleft()
        try:
            record.number = await self._store.transact(partial(_write, replace(record)))
        except StoreError:
            self._unsaved.appendleft(record)
            raise

    def _begin(self, device_id: str, alarm: Alarm, recent: RecentReadings, now: float) -> None:
        readings = recent.between(now - BEFORE, now)
        sentence, cell = summarise(alarm, readings)
        log.warning(f"{alarm} was raised. {sentence}", device=device_id)
        record = _Record(
            device_id,
            Incident(readings[-1].time, alarm.value, sentence, cell, readings),
            is_routine=alarm in HIGH_VOLTAGE and _was_full(readings),
        )
        self._save_soon(record)
        opened = _OpenIncident(record, recent, now)
        self._open[opened] = asyncio.get_running_loop().call_later(AFTER, self._finish, opened)

    def _finish(self, opened: _OpenIncident) -> None:
        self._open.pop(opened).cancel()
        record, raised_at = opened.record, opened.raised_at
        # After a long stall, the start that was saved is all that is left.
        if at_the_alarm := opened.recent.between(raised_at, raised_at):
            readings = opened.recent.between(raised_at - BEFORE, raised_at + AFTER)
            record.incident = replace(
                record.incident, time=at_the_alarm[-1].time, readings=readings
            )
        self._publish(record)

    def _publish(self, record: _Record) -> None:
        self._outputs.notify(lambda output: output.on_incident(record.device_id, record.incident))
        record.is_published = True
        self._save_soon(record)

    def _save_soon(self, record: _Record) -> None:
        if record not in self._unsaved:
            self._unsaved.append(record)
        self._has_unsaved.set()


def _was_full(readings: Sequence[IncidentReading]) -> bool:
    """Every reading counts, since many boards set the charge to 100 % when they trip."""
    return all(each.soc is None or each.soc >= FULL_SOC for each in readings)


def _write(record: _Record, database: sqlite3.Connection) -> int:
    number = record.number
    if number is None:
        number = incidents.add(
            database, record.device_id, record.incident, is_routine=record.is_routine
        )
    if record.is_published:
        incidents.complete(database, number, record.incident)
    return number
