"""The routes behind the Cells tab of a pack's page."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

from aiohttp import web

from gateway.model.battery import Battery
from gateway.model.cells import CellReport
from gateway.web.exchange import Rejection, json_reply

if TYPE_CHECKING:
    from gateway.control.control import Control
    from gateway.web.page_control import PageControls


def cell_report_route(batteries: Mapping[str, Battery]) -> web.RouteDef:
    """It only reads, so the read-only page has it too. It gives `null` for no report."""

    async def answer(request: web.Request) -> web.Response:
        if not (battery := batteries.get(request.match_info["id"])):
            raise Rejection(HTTPStatus.NOT_FOUND, "There is no such battery.")
        return json_reply(battery.cells and _with_sentences(battery.cells))

    return web.get("/api/batteries/{id}/cells", answer)


def reset_cells_route(controls: "PageControls") -> web.RouteDef:
    """It writes nothing to a BMS, so the login is enough."""
    from gateway.web.pack_routes import pack_handler

    async def answer(_: web.Request, control: "Control") -> web.Response:
        await control.reset_cells()
        return json_reply({})

    return web.post("/api/packs/{id}/reset_cells", pack_handler(controls, answer))


def _with_sentences(report: CellReport) -> dict[str, Any]:
    """The payload, and the words that `read` and the log use for it."""
    full, empty = report.last_full, report.last_empty
    sentences = {
        "risen": [each.sentence for each in report.risen or ()],
        "last_full": full and full.sentence(is_full=True),
        "last_empty": empty and empty.sentence(is_full=False),
    }
    return report.as_payload() | {"sentences": sentences}
