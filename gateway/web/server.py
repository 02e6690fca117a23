"""The HTTP server. It limits connections, so that no browser can hold up the daemon."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError

from gateway.backoff import Backoff
from gateway.config.types import host_and_port
from gateway.log import FaultLog, log
from gateway.model.battery import Output
from gateway.outputs.health import GatewayHealth
from gateway.web.routes import Management, application
from gateway.web.trend import Trends

MAX_CONNECTIONS = 64
SHUTDOWN_TIMEOUT = 0.05
_FIRST_ATTEMPT_TIMEOUT = 0.5


@asynccontextmanager
async def serve(
    listen: str,
    health: GatewayHealth,
    outputs: list[Output],
    management: Management | None = None,
) -> AsyncIterator[None]:
    """Serve on `host:port` until the block is left. If that cannot be bound, keep trying.

    Without `management` the page is read-only.
    """
    trends = Trends()
    logger = logging.getLogger(__name__)
    logger.addFilter(_is_our_fault)
    runner = web.AppRunner(
        application(health, trends, outputs, management),
        access_log=None,
        auto_decompress=False,  # no browser compresses a request, and one could unpack to gigabytes
        logger=logger,
        shutdown_timeout=SHUTDOWN_TIMEOUT,
    )
    await runner.setup()
    server = runner.server
    assert server  # made by setup()

    def accept() -> web.RequestHandler:
        # Idle connections must not use up the descriptors that the links need.
        _hang_up(server.connections[: 1 - MAX_CONNECTIONS])
        return server()

    has_tried = asyncio.Event()
    listening = asyncio.create_task(_listen(listen, accept, has_tried))
    outputs.append(trends)
    try:
        with suppress(TimeoutError):  # a host name may take long to resolve
            await asyncio.wait_for(has_tried.wait(), _FIRST_ATTEMPT_TIMEOUT)
        yield
    finally:
        outputs.remove(trends)
        listening.cancel()
        await asyncio.wait([listening])
        _hang_up(server.connections)
        await runner.cleanup()


async def _listen(
    listen: str, accept: Callable[[], web.RequestHandler], has_tried: asyncio.Event
) -> None:
    """Listen until cancelled. At boot the address may not exist yet, and readings must go on."""
    loop, backoff, faults = asyncio.get_running_loop(), Backoff(), FaultLog()
    host, port = host_and_port(listen)
    while True:
        try:
            listener = await loop.create_server(accept, host.strip("[]"), port)
            break
        except (OSError, UnicodeError) as error:
            faults.report(
                f"web.listen {listen} cannot be used: {_reason(error)}; the status page will "
                "start when it can"
            )
        finally:
            has_tried.set()
        await asyncio.sleep(backoff.next_delay())
    log.info(f"the status page is at http://{listen}/")
    try:
        await asyncio.Future()
    finally:
        listener.close()


def _hang_up(connections: Iterable[web.RequestHandler]) -> None:
    for connection in connections:
        if connection.transport:
            connection.transport.abort()  # close() would wait for a stalled browser to read


def _reason(error: OSError | UnicodeError) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "no host has that name"
    # Without an error number, asyncio has tried every address of the host.
    return os.strerror(error.errno).lower() if error.errno else "this machine has no such address"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Whether a log record shows a bug. A malformed request only gets status 400."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
