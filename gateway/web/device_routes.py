"""Lists, adds, edits and removes devices and banks. The rules are in `Inventory`."""

from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import Field

from gateway.control.inventory import Inventory
from gateway.control.protocol_choices import protocol_choices
from gateway.model import Value
from gateway.web.exchange import Body, json_reply, read_body

MAX_KEYS = 64


class KeysBody(Body):
    """One table of the configuration, as a form holds it."""

    keys: dict[str, Value | list[str] | None] = Field(max_length=MAX_KEYS)

    @property
    def filled(self) -> dict[str, Any]:
        """Without the blank fields. A blank password, for one, means to keep the saved one."""
        return {key: value for key, value in self.keys.items() if value not in (None, "")}


class _EntryBody(KeysBody):
    id: str
    replaces: str | None = None


def device_routes(inventory: Inventory) -> list[web.RouteDef]:
    async def list_entries(_: web.Request) -> web.Response:
        entries = {"devices": inventory.devices(), "banks": inventory.banks()}
        return json_reply({**entries, "problem": inventory.problem})

    return [
        web.get("/api/inventory", list_entries),
        web.get("/api/protocols", _list_protocols),
        web.post("/api/devices", _saving(inventory.put_device)),
        web.post("/api/banks", _saving(inventory.put_bank)),
        web.delete("/api/devices/{id}", _removing(inventory.remove_device)),
        web.delete("/api/banks/{id}", _removing(inventory.remove_bank)),
    ]


def _saving(put: Callable[[str, dict[str, Any], str | None], Awaitable[None]]) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        body = await read_body(request, _EntryBody)
        await put(body.id, body.filled, body.replaces)
        return json_reply({})

    return answer


def _removing(remove: Callable[[str], Awaitable[None]]) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        await remove(request.match_info["id"])
        return json_reply({})

    return answer


async def _list_protocols(_: web.Request) -> web.Response:
    return json_reply(protocol_choices())
