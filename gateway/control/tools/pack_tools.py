"""A pack's `Control` in terms of plain data."""

import time
from collections.abc import Callable, Sequence

from gateway.config.text_file import parse_toml
from gateway.control.control import Control
from gateway.control.plan import Plan
from gateway.control.tools.pending_plans import PendingPlans
from gateway.control.tools.summaries import (
    BackupSummary,
    DeviceSummary,
    LatestReading,
    PackSummary,
    Payload,
    PlanSummary,
    SettingSummary,
    Warnings,
    WriteResult,
)
from gateway.errors import Refused, UsageError, suggestion
from gateway.model import DeviceInfo, Reading, Setting, Value
from gateway.model.identity import PackIdentity
from gateway.store.backups import Backup


class PackTools:
    """All that the command line can ask of one pack. Every check is made on this side.

    Each public coroutine can be called by whoever may publish on a gateway's broker.
    """

    def __init__(self, control: Control, plans: PendingPlans) -> None:
        self._control = control
        self._plans = plans

    async def describe(self) -> DeviceSummary:
        device, battery = self._control.device, self._control.battery
        settings = {name: _setting(each) for name, each in self._control.settings.items()}
        address = device.bus_address.address
        return DeviceSummary(
            device.id, battery.name, battery.protocol, battery.link, address, settings
        )

    async def warnings(self) -> Warnings:
        return Warnings(self._control.warning, self._control.pack_warning)

    async def reading(self, after: str | None = None) -> LatestReading:
        """A live reading. `after` is the time of one that the caller has, which may come again."""
        reading = await self._live_reading(after)
        battery = self._control.battery
        info, age = battery.info or DeviceInfo(), time.monotonic() - battery.read_at
        return LatestReading(reading.as_payload(), age, info.model, info.firmware, battery.cells)

    async def history(self, report: Callable[[Payload], None]) -> None:
        await self._control.history(lambda record: report(record.as_payload()))

    async def values(self) -> dict[str, Value]:
        return dict(await self._control.values())

    async def export(self) -> str:
        return await self._control.export()

    async def backups(self) -> list[BackupSummary]:
        return [_backup(each) for each in await self._control.backups()]

    async def incidents(self) -> list[Payload]:
        return [each.as_payload() for each in await self._control.incidents()]

    async def incident(self, number: int) -> Payload:
        return (await self._control.incident(number)).as_payload()

    async def adopt(self) -> PackSummary:
        return _pack(await self._adopt())

    async def plan_set(self, name: str, value: str) -> PlanSummary:
        return self._keep(Plan({name: value}))

    async def plan_apply(self, source: str, text: str, include: list[str]) -> PlanSummary:
        """`text` is a settings file's, and `source` names that file in errors."""
        table = parse_toml(source, text.encode(errors="replace"))
        return self._keep(await self._control.plan_apply(source, table, include))

    async def plan_restore(self, number: int | None, include: list[str]) -> PlanSummary:
        return self._keep(await self._control.plan_restore(number, include))

    async def check(self, plan_id: str, confirm: str | None) -> list[str]:
        """The plan's hazards. Raises `Refused` if the write would be refused."""
        plan = self._plans.get(self._control.battery, plan_id)
        return await self._control.check(plan, confirm)

    async def write(
        self, plan_id: str, confirm: str | None, report: Callable[[WriteResult], None]
    ) -> None:
        plan = self._plans.take(self._control.battery, plan_id)
        # The caller may have skipped `check`. The site would then take a name such as
        # `reset_energy` for that command, which no `allow` has been asked about.
        if not all(name in self._control.settings for name in plan.changes):
            raise Refused(f"{self._control.device.id} has no such setting.")
        await self._control.write(
            plan, confirm, lambda result: report(WriteResult(**result.as_payload()))
        )

    async def _live_reading(self, after: str | None) -> Reading:
        return await self._control.next_reading()

    async def _adopt(self) -> PackIdentity:
        return await self._control.adopt()

    def _keep(self, plan: Plan) -> PlanSummary:
        return PlanSummary(
            self._plans.add(self._control.battery, plan),
            dict(plan.changes),
            {name: value for name, value in plan.current.items() if name in plan.changes},
            _backup(plan.backup) if plan.backup else None,
            list(plan.unreported),
            list(plan.not_included),
            list(plan.unwritable),
        )


def choose_device(device_id: str | None, ids: Sequence[str]) -> str:
    """The device that the user means: the one named, or else the only one."""
    if not ids:
        raise UsageError(
            "the gateway has no device yet; add one on its page, or run bms-gateway scan."
        )
    if device_id is None and len(ids) > 1:
        raise UsageError(f"name a device: {', '.join(ids)}.")
    if (device_id := device_id or ids[0]) not in ids:
        raise UsageError(f"there is no device {device_id[:80]!r}{suggestion(device_id, ids)}")
    return device_id


def _setting(setting: Setting) -> SettingSummary:
    return SettingSummary(setting.entry.unit, setting.access if setting.writable else "read-only")


def _pack(identity: PackIdentity) -> PackSummary:
    return PackSummary(str(identity), identity.facts)


def _backup(backup: Backup) -> BackupSummary:
    pack = _pack(backup.identity) if backup.identity else None
    return BackupSummary(backup.id, backup.protocol, backup.time, backup.settings, pack)
