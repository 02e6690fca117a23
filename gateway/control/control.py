"""What a front end can ask of one pack. It knows no terminal and no file."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.control import settings_file
from gateway.control.plan import ALL, Plan, Values, from_backup, from_file
from gateway.errors import DeviceError, GatewayError, Reason, Refused, UsageError, suggestion
from gateway.model import Access, Reading
from gateway.model.battery import Battery, Output
from gateway.model.cells import RESET_CELLS
from gateway.model.command import ADOPT, RELEASE, Command, Origin, Query, Result, Status
from gateway.model.identity import PackIdentity
from gateway.model.incident import Incident, IncidentEntry
from gateway.model.reading import HistoryRecord
from gateway.runtime.commands import policy
from gateway.runtime.commands.backup import find_backup, is_own_backup
from gateway.runtime.commands.readback import left_to_write
from gateway.runtime.site import Site
from gateway.store import Store, backups, incidents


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
        self.origin = replace(origin)  # a copy, by which it knows its own results
        self._latest: asyncio.Queue[Reading | GatewayError] = asyncio.Queue(1)
        self._report: Callable[[Result], None] = lambda _: None
        self._keep: Callable[[HistoryRecord], None] = lambda _: None

    @property
    def warning(self) -> str | None:
        """What the user should know before changing this pack's limits."""
        return policy.chemistry_conflict(self.device, self.battery)

    @property
    def pack_warning(self) -> str | None:
        """What the user should know if the pack is not the one known under this id."""
        return self._site.sessions[self.device.id].identity.warning

    async def next_reading(self) -> Reading:
        """The next reading. Raises what keeps it from coming."""
        if isinstance(news := await self._latest.get(), GatewayError):
            raise news
        return news

    async def history(self, keep: Callable[[HistoryRecord], None]) -> None:
        """Download the BMS's log. Each record goes to `keep` at once, in case the rest fails."""
        self._keep = keep
        await self._query(Query.HISTORY)

    async def release(self, seconds: float) -> None:
        """Leave the Bluetooth link to the phone app; 0 ends that. Raises `Refused`.

        It returns once the link is free, and needs no `allow`.
        """
        command = Command({RELEASE: seconds}, origin=self.origin)
        [result] = await self._execute(command, lambda _: None)
        if result.status is not Status.OK:
            raise Refused(str(result.error), Reason(result.reason or Reason.INVALID))

    async def reset_cells(self) -> None:
        """Have the cells' resistances learnt anew. It needs no `allow`, and works offline."""
        self._site.submit(self.device.id, Command({RESET_CELLS: True}, origin=self.origin))

    async def values(self) -> Values:
        """The settings as the BMS holds them now."""
        await self._query(Query.SETTINGS)
        return self.battery.settings or {}

    async def export(self) -> str:
        return settings_file.export(self.device.family, await self.values())

    async def adopt(self) -> PackIdentity:
        """Make the pack that answers this device's own. It needs no `allow`."""
        return await self._site.adopt(self.device.id)

    async def adopt_if_allowed(self) -> PackIdentity:
        """As `adopt`, but as the command of that name, which needs `allow`. Raises `Refused`."""
        command = Command({ADOPT: True}, confirm=self.device.id, origin=self.origin)
        [result] = await self._execute(command, lambda _: None)
        if result.status is not Status.OK:
            raise Refused(str(result.error), Reason(result.reason or Reason.UNAVAILABLE))
        return self._site.sessions[self.device.id].identity.identification.seen

    async def backups(self) -> list[backups.Backup]:
        await self._store.open()
        return await self._store.transact(partial(backups.newest_first, device=self.device.id))

    async def incidents(self) -> list[IncidentEntry]:
        await self._store.open()
        return await self._store.transact(partial(incidents.newest_first, device=self.device.id))

    async def incident(self, number: int) -> Incident:
        """Raises `UsageError` if the device has none of this number."""
        await self._store.open()
        get = partial(incidents.get, device=self.device.id, number=number)
        if not (found := await self._store.transact(get)):
            raise UsageError(f"{self.device.id} has no incident {number}.")
        return found

    async def plan_apply(
        self, source: str, table: Mapping[str, object], include: Collection[str] = ()
    ) -> Plan:
        """What a settings file would change. `source` names the file in errors."""
        self._check_included(include)
        raw = settings_file.values_in(source, table, self.device.family)
        limits = policy.limits_for(self.device, self.battery, await self.values())
        try:
            return from_file(self.settings, limits, raw, include)
        except Refused as refusal:
            raise UsageError(f"{source}: {refusal}") from None

    async def plan_restore(self, number: int | None, include: Collection[str] = ()) -> Plan:
        """What the backup of this number, or else the latest, would change.

        Raises `UsageError` if there is none, or it is another pack's.
        """
        self._check_included(include)
        await self._store.open()
        try:
            backup = await find_backup(self._store, self.device, number)
            current = await self.values()
            with suppress(DeviceError):  # the backup then counts as one of an unknown pack
                await self._query(Query.INFO)
            is_own_backup(backup, self.device, self.battery)  # raises if it is another pack's
        except Refused as refusal:
            raise UsageError(str(refusal)) from None
        return from_backup(self.settings, current, backup, include)

    async def check(self, plan: Plan, confirm: str | None = None) -> list[str]:
        """The plan's hazards, for the user to see. Raises `Refused` if the write would be refused.

        The write checks everything again.
        """
        command = self._command(plan, confirm)
        try:
            return await self._check(plan, command)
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

    def on_history(self, battery: Battery, record: HistoryRecord, origin: Origin) -> None:
        if origin is self.origin:
            self._keep(record)

    def on_result(self, device_id: str, result: Result) -> None:
        if result.origin is self.origin:
            self._report(result)

    async def _connect(self) -> None:
        """Prepare the site for a command. One that runs already needs nothing."""

    async def _check(self, plan: Plan, command: Command) -> list[str]:
        device, battery = self.device, self.battery
        if policy.needs_chemistry(policy.settings_named(device, command)):
            await self._learn_chemistry()
        wanted = policy.admit(device, battery, command)
        await self._connect()
        self._site.sessions[device.id].guard.refuse_if_not_own(is_write=True)
        current = plan.current
        if not current and any(setting.access is Access.SETTINGS for setting in wanted):
            with suppress(DeviceError):  # the write tries again, and says why it cannot
                current = await self.values()
        if not current:
            return []
        changes = left_to_write(wanted, current)
        is_own = bool(plan.backup and is_own_backup(plan.backup, device, battery))
        return policy.check_changes(
            device, battery, command, current, changes, is_own_backup=is_own
        )

    async def _learn_chemistry(self) -> None:
        await self._connect()
        if self.battery.info and self.battery.info.chemistry:
            return
        try:
            await self._query(Query.INFO)
        except DeviceError:
            if not self.device.config.chemistry:
                raise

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
        return Command(plan.changes, confirm=confirm, origin=self.origin, backup=backup)

    async def _query(self, query: Query) -> None:
        command = Command({query: None}, query=query, origin=self.origin)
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
