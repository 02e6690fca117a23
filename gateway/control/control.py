"""What a front end can ask of one pack. It knows no terminal and no file."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.control import settings_file
from gateway.control.plan import ALL, Plan, Values, from_backup, from_file
from gateway.errors import DeviceError, GatewayError, Refused, UsageError, suggestion
from gateway.model import Access, Reading
from gateway.model.battery import Battery, Output
from gateway.model.catalogue.entry import ChemistryRange
from gateway.model.command import Command, Origin, Query, Result, Status
from gateway.model.reading import HistoryRecord
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import left_to_write
from gateway.runtime.site import Site
from gateway.store import Store, backups


class Control(Output):
    """Reads, compares, writes and restores one pack of a site, for one caller at a time.

    A write has three steps, so that the user can be asked in between: make a `Plan`, `check` it,
    and `write` it. Add the control to the site's outputs while it is in use.
    """

    def __init__(self, site: Site, device: DeviceSpec, store: Store, origin: Origin) -> None:
        self.device = device
        self.battery = site.batteries[device.id]
        self.settings = {setting.name: setting for setting in device.family.settings}
        self._site = site
        self._store = store
        self._origin = replace(origin)  # a copy, by which it knows its own results
        self._latest: asyncio.Queue[Reading | GatewayError] = asyncio.Queue(1)
        self._report: Callable[[Result], None] = lambda _: None
        self._keep: Callable[[HistoryRecord], None] = lambda _: None

    async def next_reading(self) -> Reading:
        """The next reading. Raises what keeps it from coming."""
        if isinstance(news := await self._latest.get(), GatewayError):
            raise news
        return news

    async def history(self, keep: Callable[[HistoryRecord], None]) -> None:
        """Download the BMS's log. Each record goes to `keep` at once, in case the rest fails."""
        self._keep = keep
        await self._query(Query.HISTORY)

    async def values(self) -> Values:
        """The settings as the BMS holds them now."""
        await self._query(Query.SETTINGS)
        return self.battery.settings or {}

    async def export(self) -> str:
        return settings_file.export(self.device.family, await self.values())

    async def backups(self) -> list[backups.Backup]:
        await self._store.open()
        return await self._store.transact(partial(backups.newest_first, device=self.device.id))

    async def plan_apply(
        self, source: str, table: Mapping[str, object], include: Collection[str] = ()
    ) -> Plan:
        """What a settings file would change. `source` names the file in errors."""
        self._check_included(include)
        raw = settings_file.values_in(source, table, self.device.family)
        return from_file(self.settings, await self.values(), source, raw, include)

    async def plan_restore(self, number: int | None, include: Collection[str] = ()) -> Plan:
        """What the backup of this number, or else the latest, would change."""
        self._check_included(include)
        backup = next((each for each in await self.backups() if number in {None, each.id}), None)
        if not backup:
            which = "backup" if number is None else f"backup {number}"
            raise UsageError(f"{self._store.path} has no {which} of {self.device.id}.")
        if backup.protocol != self.device.family.name:
            raise UsageError(f"backup {backup.id} is from a {backup.protocol} pack.")
        return from_backup(self.settings, await self.values(), backup, include)

    async def check(self, plan: Plan, confirm: str | None = None) -> None:
        """Raise `Refused` now if the write would be. The write checks everything again."""
        command = self._command(plan, confirm)
        try:
            wanted = policy.admit(self.device, command)
            await self._connect()
            needs_chemistry = any(isinstance(each.entry.within, ChemistryRange) for each in wanted)
            if needs_chemistry and not self.device.config.chemistry:
                await self._query(Query.INFO)  # the BMS may say what its cells are
            current = plan.current
            if not current and any(setting.access is Access.SETTINGS for setting in wanted):
                with suppress(DeviceError):  # the write tries again, and says why it cannot
                    current = await self.values()
            if current:
                changes = left_to_write(wanted, current)
                policy.check_changes(self.device, self.battery, command, current, changes)
        except Refused as refusal:
            message = policy.explain(refusal, command, self.device.id)
            raise Refused(message, refusal.reason) from None

    async def write(
        self, plan: Plan, confirm: str | None, report: Callable[[Result], None]
    ) -> list[Result]:
        """Carry the plan out. Each setting's result goes to `report` as it comes."""
        return await self._execute(self._command(plan, confirm), report)

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        if battery is self.battery:
            self._offer(reading)

    def on_history(self, battery: Battery, record: HistoryRecord) -> None:
        if battery is self.battery:
            self._keep(record)

    def on_result(self, device_id: str, result: Result) -> None:
        if result.origin is self._origin:
            self._report(result)

    async def _connect(self) -> None:
        """Prepare the site for a command. One that runs already needs nothing."""

    def _offer(self, news: Reading | GatewayError) -> None:
        if self._latest.full():
            self._latest.get_nowait()
        self._latest.put_nowait(news)

    def _check_included(self, include: Collection[str]) -> None:
        for name in set(include) - self.settings.keys() - {ALL}:
            nearest = suggestion(name, self.settings)
            raise UsageError(f"{name} cannot be included, since it is not a setting{nearest}")

    def _command(self, plan: Plan, confirm: str | None) -> Command:
        backup = plan.backup.id if plan.backup else None
        return Command(plan.changes, confirm=confirm, origin=self._origin, backup=backup)

    async def _query(self, query: Query) -> None:
        command = Command({query: None}, query=query, origin=self._origin)
        [result] = await self._execute(command, lambda _: None)
        if result.status is not Status.OK:
            raise DeviceError(result.error)

    async def _execute(self, command: Command, report: Callable[[Result], None]) -> list[Result]:
        results: asyncio.Queue[Result] = asyncio.Queue()

        def collect(result: Result) -> None:
            results.put_nowait(result)
            report(result)

        await self._connect()
        self._report = collect
        self._site.submit(self.device.id, command)
        return [await results.get() for _ in command.values]
