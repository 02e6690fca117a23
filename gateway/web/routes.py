"""What each path answers. All of them only read."""

import asyncio
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from gateway.outputs.health import GatewayHealth
from gateway.web import reports
from gateway.web.metrics import GatewayCollector
from gateway.web.trend import Trends

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "Server": "bms-gateway",
    "X-Content-Type-Options": "nosniff",
}
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PROMETHEUS_TEXT = "text/plain; version=0.0.4"


def application(health: GatewayHealth, trends: Trends) -> web.Application:
    app = web.Application()
    app.router.add_get("/healthz", _json(lambda: reports.health_report(health)))
    app.router.add_get("/status.json", _json(lambda: reports.status_report(health)))
    app.router.add_get("/trend.json", _json(trends.as_payload))
    app.router.add_get("/metrics", _metrics(health))
    for file in (files(__package__) / "static").iterdir():
        if media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(path, _fixed(file.read_bytes(), media_type))
    app.on_response_prepare.append(_add_headers)
    return app


def _fixed(body: bytes, media_type: str) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return answer


def _json(report: Callable[[], object]) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=orjson.dumps(report()), content_type="application/json")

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


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
