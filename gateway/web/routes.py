"""The route table: the paths that only read, and with a login or ingress those that change."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from http import HTTPStatus

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from gateway.config.schema import WebConfig
from gateway.control.inventory import Inventory
from gateway.model.battery import Output
from gateway.outputs.health import GatewayHealth
from gateway.web import reports
from gateway.web.cell_routes import cell_report_route, reset_cells_route
from gateway.web.exchange import MAX_BODY_BYTES, Rejection, json_reply, refusals_as_json
from gateway.web.guard import Guard
from gateway.web.incident_routes import incident_routes
from gateway.web.jobs import Jobs
from gateway.web.metrics import GatewayCollector
from gateway.web.static_files import static_handlers
from gateway.web.trend import Trends

_PROMETHEUS_TEXT = "text/plain; version=0.0.4"


@dataclass(frozen=True)
class Management:
    """What the page needs in order to change things."""

    config: WebConfig
    inventory: Inventory


def application(
    health: GatewayHealth, trends: Trends, outputs: list[Output], management: Management | None
) -> web.Application:
    config = management.config if management else WebConfig()
    guard = Guard(config)
    app = web.Application(
        middlewares=[refusals_as_json, guard.check], client_max_size=MAX_BODY_BYTES
    )
    app.add_routes([*guard.routes(), *_files(guard), *_state(health, trends)])
    if management and config.can_manage:
        jobs = Jobs()
        app.add_routes(_managing(management, jobs))
        app.on_cleanup.append(jobs.close)
    app.on_response_prepare.append(security_headers(may_be_framed=bool(config.ingress_peer)))
    return app


def security_headers(
    *, may_be_framed: bool
) -> Callable[[web.Request, web.StreamResponse], Awaitable[None]]:
    """Adds the headers that keep a browser to our own files. Ingress shows us in a frame."""
    ancestors = "'self'" if may_be_framed else "'none'"
    headers = {
        "Content-Security-Policy": (
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; "
            f"frame-ancestors {ancestors}; require-trusted-types-for 'script'"
        ),
        "Cache-Control": "no-store",
        "Referrer-Policy": "same-origin",  # with no-referrer, a browser may hide a change's origin
        "Server": "bms-gateway",
        "X-Content-Type-Options": "nosniff",
    }

    async def add(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers)

    return add


def _managing(management: Management, jobs: Jobs) -> list[web.RouteDef]:
    """The routes that need a login or ingress. A read-only page does not import their code."""
    from gateway.control.finder import Finder
    from gateway.web.device_routes import device_routes
    from gateway.web.pack_routes import PackRoutes
    from gateway.web.page_control import PageControls
    from gateway.web.scan_routes import ScanRoutes

    config, inventory = management.config, management.inventory
    controls = PageControls(inventory, config.allow)
    return [
        *jobs.routes(),
        *device_routes(inventory),
        *ScanRoutes(Finder(inventory, config.extra_ports), jobs).routes(),
        *PackRoutes(controls, jobs).routes(),
        reset_cells_route(controls),
    ]


def _files(guard: Guard) -> list[web.RouteDef]:
    handlers = static_handlers()
    page, login_form = handlers.pop("/index.html"), handlers.pop("/login.html")

    async def front_page(request: web.Request) -> web.StreamResponse:
        return await (login_form if guard.needs_login(request) else page)(request)

    return [web.get("/", front_page), *(web.get(path, each) for path, each in handlers.items())]


def _state(health: GatewayHealth, trends: Trends) -> list[web.RouteDef]:
    async def quantities(request: web.Request) -> web.Response:
        if not (battery := health.batteries.get(request.match_info["id"])):
            raise Rejection(HTTPStatus.NOT_FOUND, "There is no such battery.")
        return json_reply(reports.quantities_report(battery))

    return [
        web.get("/healthz", _json(lambda: reports.health_report(health))),
        web.get("/status.json", _json(lambda: reports.status_report(health))),
        web.get("/trend.json", _json(trends.as_payload)),
        web.get("/api/batteries/{id}/quantities", quantities),
        cell_report_route(health.batteries),
        *incident_routes(health.store),
        web.get("/metrics", _metrics(health)),
    ]


def _json(report: Callable[[], object]) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return json_reply(report())

    return answer


def _metrics(health: GatewayHealth) -> Handler:
    registry = CollectorRegistry()
    registry.register(GatewayCollector(health))
    one_at_a_time = asyncio.Lock()  # the links need threads of the same pool

    async def answer(_: web.Request) -> web.Response:
        async with one_at_a_time:
            # Writing out thousands of cells on the event loop would delay a poll.
            body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=body, content_type=_PROMETHEUS_TEXT, charset="utf-8")

    return answer
