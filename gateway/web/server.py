"""The HTTP server. It limits connections, so that no browser can hold up the daemon."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from gateway.config.types import host_and_port
from gateway.errors import UsageError
from gateway.log import log
from gateway.model.battery import Output
from gateway.outputs.health import GatewayHealth
from gateway.web.routes import application
from gateway.web.trend import Trends

MAX_CONNECTIONS = 64
SHUTDOWN_TIMEOUT = 0.05


@asynccontextmanager
async def serve(listen: str, health: GatewayHealth, outputs: list[Output]) -> AsyncIterator[None]:
    """Serve on `host:port` until the block is left. Raises `UsageError` if that cannot be bound."""
    trends = Trends()
    logger = logging.getLogger(__name__)
    logger.addFilter(_is_our_fault)
    runner = web.AppRunner(
        application(health, trends),
        access_log=None,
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

    try:
        host, port = host_and_port(listen)
        try:
            listener = await asyncio.get_running_loop().create_server(
                accept, host.strip("[]"), port
            )
        except (OSError, UnicodeError) as error:
            raise UsageError(f"web.listen {listen} cannot be used: {_reason(error)}.") from None
        outputs.append(trends)
        log.info(f"the status page is at http://{listen}/")
        try:
            yield
        finally:
            outputs.remove(trends)
            listener.close()
            _hang_up(server.connections)
    finally:
        await runner.cleanup()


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
