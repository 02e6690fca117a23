"""What the page asks of one pack. The rules are in `Control`, as they are for the command line.

A write takes two requests. One of the `plan` routes gives the difference and changes nothing; the
page shows it, and then sends those values to `write`, which checks them all again.
"""

import io
import re
from collections.abc import Awaitable, Callable
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import Field

from gateway.config.text_file import parse_toml
from gateway.control.control import Control
from gateway.control.history_file import write_csv
from gateway.control.plan import Plan, Values
from gateway.errors import Reason, Refused
from gateway.model import Value
from gateway.model.values import Clock
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import left_to_write, sentence
from gateway.web import pack_reports
from gateway.web.exchange import Body, bad_fields, json_reply, read_body
from gateway.web.jobs import Jobs, Keep
from gateway.web.page_control import PAGE, PageControls

_MAX_FILE_NAME = 80

PackHandler = Callable[[web.Request, Control], Awaitable[web.Response]]


class _ValuesBody(Body):
    values: dict[str, Value] = Field(min_length=1)


class _WriteBody(_ValuesBody):
    backup: int | None = None
    confirm: str | None = None


class _RestoreBody(Body):
    backup: int
    include: list[str] = Field(default_factory=list)


class _ReleaseBody(Body):
    seconds: int


def pack_handler(controls: PageControls, handler: PackHandler) -> Handler:
    """A handler for a path with `{id}` in it, which is given that pack's `Control`."""

    async def answer(request: web.Request) -> web.Response:
        with controls.open(request.match_info["id"]) as control:
            return await handler(request, control)

    return answer


class PackRoutes:
    """The routes under `/api/packs/ID`."""

    def __init__(self, controls: PageControls, jobs: Jobs) -> None:
        self._controls = controls
        self._jobs = jobs

    def routes(self) -> list[web.RouteDef]:
        of_pack = partial(pack_handler, self._controls)
        return [
            web.get("/api/packs/{id}", of_pack(self._describe)),
            web.get("/api/packs/{id}/settings", of_pack(self._settings)),
            web.get("/api/packs/{id}/export", of_pack(self._export)),
            web.get("/api/packs/{id}/backups", of_pack(self._backups)),
            web.post("/api/packs/{id}/plan/values", of_pack(self._plan_values)),
            web.post("/api/packs/{id}/plan/file", of_pack(self._plan_file)),
            web.post("/api/packs/{id}/plan/restore", of_pack(self._plan_restore)),
            web.post("/api/packs/{id}/write", of_pack(self._write)),
            web.post("/api/packs/{id}/log", of_pack(self._read_log)),
            web.post("/api/packs/{id}/adopt", of_pack(self._adopt)),
            web.post("/api/packs/{id}/release", of_pack(self._release)),
            web.get("/api/jobs/{job}/csv", self._log_as_csv),
        ]

    async def _describe(self, _: web.Request, control: Control) -> web.Response:
        return json_reply(pack_reports.pack_report(self._controls, control))

    async def _settings(self, _: web.Request, control: Control) -> web.Response:
        current = await control.values()
        return json_reply(pack_reports.settings_report(self._controls, control, current))

    async def _export(self, _: web.Request, control: Control) -> web.Response:
        return web.Response(text=await control.export(), content_type="application/toml")

    async def _backups(self, _: web.Request, control: Control) -> web.Response:
        return json_reply([pack_reports.backup_report(each) for each in await control.backups()])

    async def _plan_values(self, request: web.Request, control: Control) -> web.Response:
        typed = (await read_body(request, _ValuesBody)).values
        return await self._review(control, _plan_typed(control, typed, await control.values()))

    async def _plan_file(self, request: web.Request, control: Control) -> web.Response:
        name = request.query.get("name", "the file")[:_MAX_FILE_NAME]
        table = parse_toml(name, await request.read())
        plan = await control.plan_apply(name, table, request.query.getall("include", []))
        return await self._review(control, plan)

    async def _plan_restore(self, request: web.Request, control: Control) -> web.Response:
        body = await read_body(request, _RestoreBody)
        return await self._review(control, await control.plan_restore(body.backup, body.include))

    async def _review(self, control: Control, plan: Plan) -> web.Response:
        """The difference, with its refusal if there is one: it is still worth seeing."""
        hazards, refusal = [], None
        try:
            if plan.changes:
                hazards = await self._controls.hazards(control, plan)
        except Refused as error:
            refusal = sentence(error)
        report = pack_reports.plan_report(control, plan)
        hazards = [_with_labels(control, each) for each in hazards]
        return json_reply(report | {"hazards": hazards, "refusal": refusal})

    async def _write(self, request: web.Request, control: Control) -> web.Response:
        body, backup = await read_body(request, _WriteBody), None
        if body.backup is not None:
            backup = (await control.plan_restore(body.backup)).backup
        plan = Plan(
            body.values, await control.values(), backup
        )  # hazards depend on the present values
        confirm = await self._controls.admit(control, plan, body.confirm)

        async def write(own: Control, keep: Keep) -> None:
            await own.write(plan, confirm, lambda result: keep(result.as_payload()))

        return self._start(control, write)

    async def _read_log(self, _: web.Request, control: Control) -> web.Response:
        async def read(own: Control, keep: Keep) -> None:
            await own.history(lambda record: keep(record.as_payload()))

        return self._start(control, read)

    async def _adopt(self, _: web.Request, control: Control) -> web.Response:
        async def adopt(own: Control, keep: Keep) -> None:
            keep({"pack": str(await own.adopt())})

        return self._start(control, adopt)

    async def _release(self, request: web.Request, control: Control) -> web.Response:
        body = await read_body(request, _ReleaseBody)
        return self._start(control, lambda own, _: own.release(body.seconds))

    def _start(
        self, control: Control, work: Callable[[Control, Keep], Awaitable[object]]
    ) -> web.Response:
        """Start a job. It gets a `Control` of its own, since the request's ends with the reply."""

        async def run(keep: Keep) -> None:
            with self._controls.inventory.control(control.device.id, PAGE) as own:
                if own.device != control.device:
                    raise Refused("The device has just been edited.", Reason.UNAVAILABLE)
                await work(own, keep)

        return self._jobs.start(run)

    async def _log_as_csv(self, request: web.Request) -> web.Response:
        records = [item for item in self._jobs.named_in(request).items if "extra" in item]
        write_csv(records, text := io.StringIO())
        return web.Response(text=text.getvalue(), content_type="text/csv")


def _plan_typed(control: Control, typed: dict[str, Value], current: Values) -> Plan:
    """What the values of a form would change. Each one that is wrong gets its own sentence."""
    limits = policy.limits_for(control.device, control.battery, current)
    wanted, problems = {}, {}
    for name, raw in typed.items():
        if not (setting := control.settings.get(name)):
            raise Refused(f"{control.device.id} has no setting {name[:80]!r}.")
        try:
            wanted[setting] = limits.parse(setting, raw)
        except Refused as refusal:
            problems[name] = str(refusal)
    changes = left_to_write(wanted, current)
    limits = policy.limits_for(control.device, control.battery, current, changes)
    for setting, value in changes.items():
        if problem := limits.out_of_bounds(setting, value):
            problems[setting.name] = problem
    if problems:
        raise bad_fields({name: _with_labels(control, text) for name, text in problems.items()})
    # A clock stays as it was typed, so that "now" is the time of the write.
    values = {s.name: typed[s.name] if isinstance(s.kind, Clock) else v for s, v in changes.items()}
    return Plan(values, current)


def _with_labels(control: Control, text: str) -> str:
    """The text with each setting named as the page names it.

    A name of one word, such as `charge`, is also a plain word, and stays.
    """

    def label(name: re.Match[str]) -> str:
        setting = control.settings.get(name[0])
        return setting.entry.label if setting else name[0]

    return re.sub(r"\w+_\w+", label, text)
