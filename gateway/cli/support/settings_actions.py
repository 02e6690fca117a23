"""What each action of `settings` asks and prints. The rules are in `Control`."""

import asyncio
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from rich.table import Table

from gateway.cli.support.terminal import agrees, console
from gateway.config.text_file import MAX_TOML_BYTES, read_text
from gateway.control.tools.messages import NoAnswer
from gateway.control.tools.pack_tools import PackTools
from gateway.control.tools.summaries import DeviceSummary, PlanSummary, WriteResult
from gateway.errors import DeviceError, GatewayError, Reason, Refused, UsageError, printable
from gateway.model import Value
from gateway.model.command import Result, Status

_HOW_TO_SKIP = " To leave a setting as it is, remove its line from the file."
_NO_RESULT = "No result came, so it may or may not have been written; check with show."
_MAX_DIGITS = 18


@dataclass(frozen=True)
class Choices:
    yes: bool
    confirm: str | None
    include: frozenset[str]
    as_json: bool


class Actions:
    """One method for each action."""

    def __init__(self, tools: PackTools, device: DeviceSummary, choices: Choices) -> None:
        self._tools = tools
        self._device = device
        self._choices = choices
        self._out, self._aside = console(), console(stderr=True)
        self._awaited: dict[str, Value] = {}
        """The values that were sent, and have no result yet."""
        self._confirmed = 0

    async def show(self) -> None:
        current = await self._tools.values()
        rows = [
            (name, self._formatted(name, current[name]), setting.access)
            for name, setting in self._device.settings.items()
            if name in current
        ]
        self._print(current, ("Setting", "Value", "Class"), rows)
        await self._show_warnings()

    async def export(self, file: str | None = None) -> None:
        if file and Path(file).exists() and not self._choices.yes:  # noqa: ASYNC240 - nothing else runs yet
            raise UsageError(f"{file} exists; name another file, or add --yes to replace it.")
        _write_out(await self._tools.export(), file)

    async def diff(self, file: str) -> None:
        self._show_difference(await self._plan_apply(file))

    async def apply(self, file: str) -> None:
        await self._offer(await self._plan_apply(file), _HOW_TO_SKIP)

    async def set(self, name: str, value: str) -> None:
        plan = await self._tools.plan_set(name, value)
        await self._check(plan)
        await self._write(plan)

    async def backups(self) -> None:
        rows, data = [], []
        for each in await self._tools.backups():
            pack = each.pack.words if each.pack else "unknown"
            rows.append((str(each.id), _local_time(each.time), each.protocol, pack))
            facts = asdict(each) | {"identity": each.pack and each.pack.facts}
            data.append({key: value for key, value in facts.items() if key != "pack"})
        self._print(data, ("Number", "Saved", "Protocol", "Pack"), rows)

    async def restore(self, number: str | None = None) -> None:
        if number and not (number.isdecimal() and len(number) <= _MAX_DIGITS):
            raise UsageError(f"there is no backup {number}; the action backups lists the numbers.")
        wanted = int(number) if number else None
        plan = await self._tools.plan_restore(wanted, sorted(self._choices.include))
        if plan.backup:
            self._aside.print(f"Backup {plan.backup.id} of {_local_time(plan.backup.time)}")
        self._show_omissions(plan)
        await self._offer(plan)

    async def adopt(self) -> None:
        pack = await self._tools.adopt()
        if self._choices.as_json:
            print(json.dumps(pack.facts, indent=1))
        else:
            print(printable(f"{self._device.id} is now {pack.words}."))

    def show_missing_results(self) -> None:
        """A write whose result never came is unconfirmed."""
        for name, value in list(self._awaited.items()):
            result = Result(name, Status.UNCONFIRMED, requested=value, error=_NO_RESULT)
            self._show_result(WriteResult(**result.as_payload()))

    async def _plan_apply(self, file: str) -> PlanSummary:
        text = read_text(Path(file), MAX_TOML_BYTES)
        plan = await self._tools.plan_apply(file, text, sorted(self._choices.include))
        self._show_omissions(plan)
        return plan

    def _show_omissions(self, plan: PlanSummary) -> None:
        omissions = {
            "Passed over, since this pack does not report them": plan.unreported,
            "Passed over, since they cannot be written": plan.unwritable,
            "Left as they are without --include NAME": plan.not_included,
        }
        for why, names in omissions.items():
            if names:
                self._aside.print(f"{why}: {', '.join(names)}")

    async def _show_warnings(self, refusal: str = "") -> None:
        """Those that the refusal does not give already."""
        warnings = await self._tools.warnings()
        for warning in warnings.pack, warnings.chemistry:
            if warning and warning.lower() not in refusal.lower():
                self._aside.print(f"Warning: {warning}.")

    async def _offer(self, plan: PlanSummary, advice: str = "") -> None:
        if not (self._choices.as_json and plan.changes and self._choices.yes):
            self._show_difference(plan)
        if not plan.changes:
            return
        if hazards := await self._check(plan, advice):
            self._aside.print("This is maintenance:", *(f"- {each}" for each in hazards), sep="\n")
        question = f"Write {len(plan.changes)} settings to {self._device.id}?"
        # In a thread, so that the polls keep the link alive while the installer thinks.
        if not (self._choices.yes or await asyncio.to_thread(agrees, question, "add --yes")):
            raise Refused("nothing was written.")
        await self._write(plan)

    async def _check(self, plan: PlanSummary, advice: str = "") -> list[str]:
        try:
            hazards = await self._tools.check(plan.id, self._choices.confirm)
        except Refused as refusal:
            await self._show_warnings(str(refusal))
            if refusal.reason is Reason.UNAVAILABLE:
                raise
            raise UsageError(f"nothing was written. {refusal}{advice}") from None
        await self._show_warnings()
        return hazards

    async def _write(self, plan: PlanSummary) -> None:
        self._awaited = dict(plan.changes)
        try:
            await self._tools.write(plan.id, self._choices.confirm, self._show_result)
        except GatewayError as error:
            if not isinstance(error, NoAnswer):  # it was not sent, or the gateway turned it down
                self._awaited.clear()
            raise
        if failed := len(plan.changes) - self._confirmed:
            raise DeviceError(f"{failed} of {len(plan.changes)} settings were not confirmed.")

    def _show_result(self, result: WriteResult) -> None:
        self._awaited.pop(result.command, None)
        if result.status is Status.OK:
            self._confirmed += 1
        outcome = result.error or self._formatted(result.command, result.value)
        line = printable(f"{result.status:<12}{result.command}: {outcome}")
        print(json.dumps(asdict(result)) if self._choices.as_json else line, flush=True)

    def _show_difference(self, plan: PlanSummary) -> None:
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
        return printable(f"{value} {self._device.settings[name].unit}".strip())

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
