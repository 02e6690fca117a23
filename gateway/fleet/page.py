"""The fleet as a page. It only reads, and sends a browser only the rows that it shows."""

import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from importlib.resources import files

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from gateway.config.types import host_and_port
from gateway.errors import GatewayError
from gateway.fleet.report import FleetReport, FleetReporter
from gateway.fleet.rows import matching, summary
from gateway.log import log
from gateway.web.exchange import json_reply
from gateway.web.routes import security_headers
from gateway.web.static_files import static_handlers

ROWS_PER_PAGE = 100
MAX_FILTER_LENGTH = 200
REPORT_LIFETIME = 1.0
"""So that many browsers cost little more than one."""
_SHUTDOWN_TIMEOUT = 0.05
_MAX_PAGE_DIGITS = 9
_SHARED_FILES = ("/style.css", "/dom.js", "/format.js", "/icon.svg")
_OWN_FILES = {
    "/": ("index.html", "text/html"),
    "/fleet.css": ("fleet.css", "text/css"),
    "/fleet.js": ("fleet.js", "text/javascript"),
}


class FleetPage:
    """The routes of the page."""

    def __init__(self, reporter: FleetReporter, search: str) -> None:
        self._reporter = reporter
        self._search = search
        self._report: FleetReport | None = None
        self._reported_at = 0.0

    def routes(self) -> list[web.RouteDef]:
        shared = static_handlers()
        return [
            *(web.get(path, shared[path]) for path in _SHARED_FILES),
            *(web.get(path, _own_file(*file)) for path, file in _OWN_FILES.items()),
            web.get("/fleet.json", self._rows),
            web.get("/healthz", self._health),
        ]

    def _recent_report(self) -> FleetReport:
        if not self._report or time.monotonic() - self._reported_at > REPORT_LIFETIME:
            self._report = self._reporter.report(self._search)
            self._reported_at = time.monotonic()
        return self._report

    async def _rows(self, request: web.Request) -> web.Response:
        search, page = request.query.get("filter", ""), request.query.get("page", "1")
        is_number = page.isascii() and page.isdigit() and len(page) <= _MAX_PAGE_DIGITS
        if len(search) > MAX_FILTER_LENGTH or not is_number:
            error = f"filter takes up to {MAX_FILTER_LENGTH} characters, and page a number."
            return json_reply({"error": error}, HTTPStatus.BAD_REQUEST)
        report = self._recent_report()
        rows = matching(report.rows, search)
        starts = range(0, len(rows) or 1, ROWS_PER_PAGE)
        number = min(max(int(page), 1), len(starts))
        shown = rows[starts[number - 1] :][:ROWS_PER_PAGE]
        return json_reply(
            summary(report.rows)
            | {"troubles": report.troubles, "notes": report.notes, "matches": len(rows)}
            | {"page": number, "pages": len(starts), "rows": [row.as_payload() for row in shown]}
        )

    async def _health(self, _: web.Request) -> web.Response:
        troubles = self._reporter.troubles()
        status = HTTPStatus.SERVICE_UNAVAILABLE if troubles else HTTPStatus.OK
        return json_reply({"troubles": troubles} | self._reporter.counters(), status)


@asynccontextmanager
async def serve_page(listen: str, page: FleetPage) -> AsyncIterator[None]:
    """Serve on `host:port` until the block is left."""
    app = web.Application()
    app.add_routes(page.routes())
    app.on_response_prepare.append(security_headers(may_be_framed=False))
    logger = logging.getLogger(__name__)
    logger.addFilter(_is_a_bug)
    runner = web.AppRunner(app, access_log=None, logger=logger, shutdown_timeout=_SHUTDOWN_TIMEOUT)
    await runner.setup()
    try:
        host, port = host_and_port(listen)
        try:
            await web.TCPSite(runner, host.strip("[]"), port).start()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number).lower() if number > 0 else "it is not this machine's"
            raise GatewayError(f"--listen {listen} cannot be used: {reason}.") from None
        log.info(f"the fleet's page is at http://{host}:{port}/")
        yield
    finally:
        await runner.cleanup()


def _own_file(name: str, media_type: str) -> Handler:
    body = (files(__package__) / "static" / name).read_bytes()

    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return answer


def _is_a_bug(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
