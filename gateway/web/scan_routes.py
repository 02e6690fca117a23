"""Finds batteries for the page. The rules are in `Finder`."""

from dataclasses import asdict
from http import HTTPStatus
from typing import Literal

from aiohttp import web

from gateway.control.finder import Finder, drawing_named, require_scannable
from gateway.web.device_routes import KeysBody
from gateway.web.exchange import Body, Rejection, json_reply, read_body
from gateway.web.jobs import Jobs, Keep


class _PlaceBody(Body):
    kind: Literal["serial", "tcp", "can", "ble"]
    target: str


class _ScanBody(_PlaceBody):
    may_send: bool
    """The user's answer. Without a yes, a wire is only listened to."""


class ScanRoutes:
    """Whatever opens a link is a job, which the user can stop."""

    def __init__(self, finder: Finder, jobs: Jobs) -> None:
        self._finder = finder
        self._jobs = jobs

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/ports", self._list_ports),
            web.post("/api/nearby", self._list_nearby),
            web.post("/api/scan/check", _check_place),
            web.post("/api/scan", self._scan),
            web.post("/api/preview", self._preview),
            web.get("/api/wiring/{name}", _drawing),
        ]

    async def _list_ports(self, _: web.Request) -> web.Response:
        return json_reply(await self._finder.ports())

    async def _list_nearby(self, _: web.Request) -> web.Response:
        async def listen(keep: Keep) -> None:
            for pack in await self._finder.nearby():
                keep(asdict(pack))

        return self._jobs.start(listen, can_be_stopped=True)

    async def _scan(self, request: web.Request) -> web.Response:
        """The job's items are the progress, and then one with the `report`."""
        body = await read_body(request, _ScanBody)
        require_scannable(body.kind, body.target)

        async def scan(keep: Keep) -> None:
            finds, report = await self._finder.scan(
                body.kind, body.target, lambda step: keep(asdict(step)), may_send=body.may_send
            )
            drawings = [
                {"name": each.name, "title": each.title, "description": each.description}
                for each in report.drawings
            ]
            words = {"notes": report.notes, "diagnosis": report.diagnosis}
            keep({"report": {"finds": finds, "drawings": drawings, **words}})

        return self._jobs.start(scan, can_be_stopped=True)

    async def _preview(self, request: web.Request) -> web.Response:
        read = self._finder.reader((await read_body(request, KeysBody)).filled)

        async def preview(keep: Keep) -> None:
            keep((await read()).as_payload())

        return self._jobs.start(preview, can_be_stopped=True)


async def _check_place(request: web.Request) -> web.Response:
    """So that a typing error is shown beside its field, before the user is asked anything."""
    body = await read_body(request, _PlaceBody)
    require_scannable(body.kind, body.target)
    return json_reply({})


async def _drawing(request: web.Request) -> web.Response:
    if not (drawing := drawing_named(request.match_info["name"])):
        raise Rejection(HTTPStatus.NOT_FOUND, "There is no such drawing.")
    return web.Response(text=drawing.svg, content_type="image/svg+xml")
