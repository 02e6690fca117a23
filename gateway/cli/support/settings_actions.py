"""What each action of `settings` asks and prints. The rules are in `Control`."""

import asyncio
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.table import Table

from gateway.cli.support.terminal import agrees, console
from gateway.config.text_file import read_toml
from gateway.control.control import Control
from gateway.control.plan import Plan
from gateway.errors import DeviceError, Refused, UsageError, printable
from gateway.model import Setting, Value
from gateway.model.command import Result, Status

_HOW_TO_SKIP = " To leave a setting as it is, remove its line from the file."


@dataclass(frozen=True)
class Choices:
    yes: bool
    confirm: str | None
    include: frozenset[str]
    as_json: bool


class Actions:
    """One method for each action."""

    def __init__(self, control: Control, choices: Choices) -> None:
        self._control = control
        self._choices = choices
        self._out, self._aside = console(), console(stderr=True)
        if not control.settings:
            raise UsageError(f"{control.device.family.name} offers no settings.")

    async def show(self) -> None:
        current = await self._control.values()
        rows = [
            (name, self._formatted(name, current[name]), _class_of(setting))
            for name, setting in self._control.settings.items()
            if name in current
        ]
        self._print(dict(current), ("Setting", "Value", "Class"), rows)
        self._show_warning()

    async def export(self, file: str | None = None) -> None:
        if file and Path(file).exists() and not self._choices.yes:  # noqa: ASYNC240 - nothing else runs yet
            raise UsageError(f"{file} exists; name another file, or add --yes to replace it.")
        _write_out(await self._control.export(), file)

    async def diff(self, file: str) -> None:
        self._show_difference(await self._plan_apply(file))

    async def apply(self, file: str) -> None:
        await self._offer(await self._plan_apply(file), _HOW_TO_SKIP)

    async def set(self, name: str, value: str) -> None:
        plan = Plan({name: value})
        await self._check(plan)
        await self._write(plan)

    async def backups(self) -> None:
        saved = await self._control.backups()
        rows = [
            (str(each.id), _local_time(each.time), each.protocol, str(each.identity or "unknown"))
            for each in saved
        ]
        data = [
            each._asdict() | {"identity": each.identity and each.identity.facts} for each in saved
        ]
        self._print(data, ("Number", "Saved", "Protocol", "Pack"), rows)

    async def restore(self, number: str | None = None) -> None:
        if number and not number.isdecimal():
            raise UsageError(f"there is no backup {number}; the action backups lists the numbers.")
        wanted = int(number) if number else None
        plan = await self._control.plan_restore(wanted, self._choices.include)
        if plan.backup:
            self._aside.print(f"Backup {plan.backup.id} of {_local_time(plan.backup.time)}")
        self._show_omissions(plan)
        await self._offer(plan)

    async def _plan_apply(self, file: str) -> Plan:
        plan = await self._control.plan_apply(file, read_toml(Path(file)), self._choices.include)
        self._show_omissions(plan)
        return plan

    def _show_omissions(self, plan: Plan) -> None:
        omissions = {
            "Passed over, since this pack does not report them": plan.unreported,
            "Passed over, since they cannot be written": plan.unwritable,
            "Left as they are without --include NAME": plan.not_included,
        }
        for why, names in omissions.items():
            if names:
                self._aside.print(f"{why}: {', '.join(names)}")

    def _show_warning(self) -> None:
        if warning := self._control.warning:
            self._aside.print(f"Warning: {warning}.")

    async def _offer(self, plan: Plan, advice: str = "") -> None:
        if not (self._choices.as_json and plan.changes and self._choices.yes):
            self._show_difference(plan)
        if not plan.changes:
            return
        if hazards := await self._check(plan, advice):
            self._aside.print("This is maintenance:", *(f"- {each}" for each in hazards), sep="\n")
        question = f"Write {len(plan.changes)} settings to {self._control.device.id}?"
        # In a thread, so that the polls keep the link alive while the installer thinks.
        if not (self._choices.yes or await asyncio.to_thread(agrees, question, "add --yes")):
            raise Refused("nothing was written.")
        await self._write(plan)

    async def _check(self, plan: Plan, advice: str = "") -> list[str]:
        try:
            return await self._control.check(plan, self._choices.confirm)
        except Refused as refusal:
            raise UsageError(f"nothing was written. {refusal}{advice}") from None
        finally:
            self._show_warning()

    async def _write(self, plan: Plan) -> None:
        results = await self._control.write(plan, self._choices.confirm, self._show_result)
        if failed := sum(result.status is not Status.OK for result in results):
            raise DeviceError(f"{failed} of {len(results)} settings were not confirmed.")

    def _show_result(self, result: Result) -> None:
        outcome = result.error or self._formatted(result.command, result.value)
        line = printable(f"{result.status:<12}{result.command}: {outcome}")
        print(json.dumps(result.as_payload()) if self._choices.as_json else line, flush=True)

    def _show_difference(self, plan: Plan) -> None:
        if not plan.changes and not self._choices.as_json:
            self._out.print("No differences.")
            return
        pairs = {
            name: {"now": plan.current[name], "new": new} for name, new in plan.changes.items()
        }
        rows = [
            (name, self._formatted(name, pair["now"]), self._formatted(name, pair["new"]))
            for name, pair in pairs.items()
        ]
        self._print(pairs, ("Setting", "Now", "New"), rows)

    def _formatted(self, name: str, value: Value | None) -> str:
        if isinstance(value, bool):
            return "ON" if value else "OFF"
        return printable(f"{value} {self._control.settings[name].entry.unit}".strip())

    def _print(
        self, data: object, headings: tuple[str, ...], rows: Sequence[Sequence[str]]
    ) -> None:
        if self._choices.as_json:
            print(json.dumps(data, indent=1))
            return
        table = Table(*headings, box=None, pad_edge=False)
        for row in rows:
            table.add_row(*row)
        self._out.print(table)


def _class_of(setting: Setting) -> str:
    return setting.access if setting.writable else "read-only"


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
