"""The demo's own MQTT broker."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.errors import UsageError
from gateway.simulation.hosts import LOOPBACK


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port: int = probe.getsockname()[1]
        return port


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Runs it on loopback, and gives its URL."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise UsageError(
            "the demo's broker is not installed; install bms-gateway[demo], "
            "or name a broker of your own with --mqtt."
        ) from None
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    address = f"{LOOPBACK}:{free_port()}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
