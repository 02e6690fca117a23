"""The routes behind the Incidents tab. They only read, so the read-only page has them too."""

import io
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web

from gateway.control.incident_file import write_csv
from gateway.store import Store, incidents
from gateway.web.exchange import Rejection, json_reply

_LIST = "/api/batteries/{id}/incidents"
_ONE = _LIST + "/{number:[0-9]{1,18}}"


def incident_routes(store: Store) -> list[web.RouteDef]:
    async def payload_for(request: web.Request) -> dict[str, Any]:
        device, number = request.match_info["id"], int(request.match_info["number"])
        if not (
            found := await store.transact(partial(incidents.get, device=device, number=number))
        ):
            raise Rejection(HTTPStatus.NOT_FOUND, "There is no such incident.")
        return found.as_payload()

    async def list_all(request: web.Request) -> web.Response:
        stored = partial(incidents.newest_first, device=request.match_info["id"])
        return json_reply([entry.as_payload() for entry in await store.transact(stored)])

    async def as_json(request: web.Request) -> web.Response:
        return json_reply(await payload_for(request))

    async def as_csv(request: web.Request) -> web.Response:
        write_csv(await payload_for(request), text := io.StringIO())
        return web.Response(text=text.getvalue(), content_type="text/csv")

    return [web.get(_LIST, list_all), web.get(_ONE, as_json), web.get(f"{_ONE}/csv", as_csv)]
