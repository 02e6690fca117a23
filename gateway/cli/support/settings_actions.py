"""What each action of `settings` does. Writes are checked just as MQTT commands are."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rich.table import Table

from gateway.cli.support.terminal import agrees, console
from gateway.config.layout import DeviceSpec
from gateway.control import settings_file
from gateway.control.session import Session, open_session
from gateway.control.settings_file import stays_with_its_pack, unit
from gateway.errors import DeviceError, Refused, UsageError, printable, suggestion
from gateway.model import Access, Value
from gateway.model.catalogue.entry import ChemistryRange
from gateway.model.command import Command, Query, Result, Status
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import left_to_write
from gateway.store import Store, backups
from gateway.store.backups import Backup

Settings = Mapping[str, Value]

# They have moved on since the backup, for reasons of their own.
_NOT_RESTORED = {"charge", "discharge", "cycles"}
_HOW_TO_SKIP = " To leave a setting as it is, remove its line from the file."


@dataclass(frozen=True)
class Choices:
    yes: bool
    confirm: str | None
    include: frozenset[str]
    as_json: bool


class Actions:
    def __init__(self, device: DeviceSpec, store: Store, choices: Choices) -> None:
        self._device = device
        self._store = store
        self._choices = choices
        self._rows = {setting.name: setting for setting in device.family.settings}
        self._out, self._aside = console(), console(stderr=True)
        if not self._rows:
            raise UsageError(f"{device.family.name} offers no settings.")
        for name in choices.include - self._rows.keys() - {"all"}:
            raise UsageError(f"--include: {name} is not a setting{suggestion(name, self._rows)}")

    async def show(self) -> None:
        async with self._read() as (_, current):
            rows = [
                (setting.name, self._formatted(setting.name, current), setting.access)
                for setting in self._rows.values()
                if setting.name in current
            ]
            self._print(dict(current), ("Setting", "Value", "Class"), rows)

    async def export(self, file: str | None = None) -> None:
        if file and Path(file).exists() and not self._choices.yes:  # noqa: ASYNC240 - nothing else runs yet
            raise UsageError(f"{file} exists; name another file, or add --yes to replace it.")
        async with self._read() as (_, current):
            _write_out(settings_file.export(self._device.family, current), file)

    async def diff(self, file: str) -> None:
        raw = settings_file.load(Path(file), self._device.family)
        async with self._read() as (_, current):
            self._show_difference(current, self._carried_over(file, raw, current))

    async def apply(self, file: str) -> None:
        raw = settings_file.load(Path(file), self._device.family)
        async with self._read() as (session, current):
            await self._offer(session, current, self._carried_over(file, raw, current))

    async def set(self, name: str, value: str) -> None:
        command = Command({name: value}, confirm=self._choices.confirm)
        self._admit(command)
        async with open_session(self._device, self._store) as session:
            await session.next_reading()
            needs_chemistry = isinstance(self._rows[name].entry.within, ChemistryRange)
            if needs_chemistry and not self._device.config.chemistry:
                await session.query(Query.INFO)  # the BMS may say what its cells are
            if self._rows[name].access is Access.SETTINGS:
                with suppress(DeviceError):  # the write tries again, and says why it cannot
                    await session.query(Query.SETTINGS)
                self._admit(command, session)
            await self._write(session, command)

    async def backups(self) -> None:
        saved = await self._backups()
        rows = [(str(each.id), _local_time(each.time), each.protocol) for each in saved]
        self._print([each._asdict() for each in saved], ("Number", "Saved", "Protocol"), rows)

    async def restore(self, number: str | None = None) -> None:
        backup = next((b for b in await self._backups() if number in {None, str(b.id)}), None)
        if not backup:
            which = f"backup {number}" if number else "backup"
            raise UsageError(f"{self._store.path} has no {which} of {self._device.id}.")
        if backup.protocol != self._device.family.name:
            raise UsageError(f"backup {backup.id} is from a {backup.protocol} pack.")
        self._aside.print(f"Backup {backup.id} of {_local_time(backup.time)}")
        async with self._read() as (session, current):
            changes = {
                name: value
                for name, value in backup.settings.items()
                if current.get(name, value) != value
                and (
                    not (self._rows[name].moves or name in _NOT_RESTORED)
                    or name in self._choices.include
                )
            }
            await self._offer(session, current, changes, from_backup=True)

    @asynccontextmanager
    async def _read(self) -> AsyncIterator[tuple[Session, Settings]]:
        async with open_session(self._device, self._store) as session:
            await session.next_reading()
            await session.query(Query.SETTINGS)
            yield session, session.battery.settings or {}

    async def _backups(self) -> list[Backup]:
        await self._store.open()
        return await self._store.transact(partial(backups.newest_first, device=self._device.id))

    def _carried_over(self, file: str, raw: Mapping[str, object], current: Settings) -> Settings:
        changes, own, include = {}, [], self._choices.include
        if lacking := [name for name in raw if name not in current]:
            self._aside.print(
                f"Passed over, since this pack does not report them: {', '.join(lacking)}"
            )
        for name in (name for name in raw if name in current and raw[name] != current[name]):
            setting = self._rows[name]
            if stays_with_its_pack(setting) and not include & {name, "all"}:
                own.append(name)
            elif (value := setting.kind.parse(raw[name])) is None:
                raise UsageError(f"{file}: {name} takes {setting.kind.accepts}.")
            elif value != current[name]:
                changes[name] = value
        if own:
            self._aside.print(f"Left as they are without --include NAME: {', '.join(own)}")
        return changes

    async def _offer(
        self, session: Session, current: Settings, changes: Settings, *, from_backup: bool = False
    ) -> None:
        if not (self._choices.as_json and changes and self._choices.yes):
            self._show_difference(current, changes)
        if not changes:
            return
        command = Command(changes, confirm=self._choices.confirm, from_backup=from_backup)
        self._admit(command, session, advice="" if from_backup else _HOW_TO_SKIP)
        question = f"Write {len(changes)} settings to {self._device.id}?"
        # In a thread, so that the polls keep the link alive while the installer thinks.
        if not (self._choices.yes or await asyncio.to_thread(agrees, question, "add --yes")):
            raise Refused("nothing was written.")
        await self._write(session, command)

    def _admit(self, command: Command, session: Session | None = None, advice: str = "") -> None:
        """Check a command before the user is asked about it. The write checks it again."""
        try:
            wanted = policy.admit(self._device, command)
            if session and (current := session.battery.settings):
                changes = left_to_write(wanted, current)
                policy.check_changes(self._device, session.battery, command, current, changes)
        except Refused as refusal:
            reason = self._in_our_terms(str(refusal))
            raise UsageError(f"nothing was written. {reason}{advice}") from None

    async def _write(self, session: Session, command: Command) -> None:
        results: list[Result] = []
        async for result in session.execute(command):
            results.append(result)
            name, reason = result.command, self._in_our_terms(result.error or "")
            outcome = reason or self._formatted(name, {name: result.value})
            line = f"{result.status:<12}{name}: {outcome}"
            print(
                json.dumps(result.as_payload()) if self._choices.as_json else printable(line),
                flush=True,
            )
        if failed := sum(result.status is not Status.OK for result in results):
            raise DeviceError(f"{failed} of {len(results)} settings were not confirmed.")

    def _in_our_terms(self, reason: str) -> str:
        confirmation = f'send it with "confirm": "{self._device.id}"'
        return reason.replace(confirmation, f"add --confirm {self._device.id}")

    def _show_difference(self, current: Settings, changes: Settings) -> None:
        if not changes and not self._choices.as_json:
            self._out.print("No differences.")
            return
        rows = [
            (name, self._formatted(name, current), self._formatted(name, changes))
            for name in changes
        ]
        difference = {name: {"now": current[name], "new": value} for name, value in changes.items()}
        self._print(difference, ("Setting", "Now", "New"), rows)

    def _formatted(self, name: str, values: Mapping[str, Value | None]) -> str:
        if isinstance(value := values[name], bool):
            return "ON" if value else "OFF"
        return printable(f"{value} {unit(self._rows[name])}".strip())

    def _print(
        self, data: object, headings: tuple[str, ...], rows: Sequence[Sequence[str]]
    ) -> None:
        if self._choices.as_json:
            print(json.dumps(data, indent=1))
            return
        table = Table(*headings, box=None, pad_edge=False)
        for setting in rows:
            table.add_row(*setting)
        self._out.print(table)


def _write_out(text: str, file: str | None) -> None:
    if not file:
        print(text, end="")
        return
    try:
        Path(file).write_text(text, encoding="utf-8")
    except OSError as error:
        raise UsageError(f"{file} cannot be written: {error.strerror}.") from None


def _local_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))
