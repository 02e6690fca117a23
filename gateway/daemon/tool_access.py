"""Lets the command line work through the daemon, on this machine and over each broker."""

from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING

from gateway.control.inventory import Inventory
from gateway.control.tools.local_socket import listen_locally
from gateway.control.tools.messages import Send
from gateway.control.tools.origins import COMMAND_LINE
from gateway.model.command import Origin
from gateway.outputs.mqtt.destination import Destination
from gateway.outputs.mqtt.requests import RequestTopics

if TYPE_CHECKING:
    from gateway.control.tools.server import ToolServer


def serve_tools(
    inventory: Inventory, destinations: Iterable[Destination]
) -> AbstractAsyncContextManager[None]:
    """Enter this before the devices are locked, and before the brokers are connected."""
    for destination in destinations:
        RequestTopics(destination.client, _LazyServer(inventory, destination.origin).answer)
    return listen_locally(_LazyServer(inventory, COMMAND_LINE).answer)


class _LazyServer:
    """Makes its `ToolServer` at the first request, since most gateways never get one."""

    def __init__(self, inventory: Inventory, origin: Origin) -> None:
        self._inventory = inventory
        self._origin = origin
        self._server: ToolServer | None = None

    async def answer(self, request: bytes, send: Send) -> None:
        from gateway.control.tools.server import ToolServer

        self._server = self._server or ToolServer(self._inventory, self._origin)
        await self._server.answer(request, send)
