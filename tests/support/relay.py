"""A network between the gateway and the broker that can be slow or cut, or swallow traffic."""

import asyncio
from contextlib import suppress

from tests.support.ports import free_port


class Relay:
    def __init__(self, target_port):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.cut_after = None
        """Cut each connection once it has carried this many bytes to the broker."""
        self.bytes_per_second = None
        self.connections = 0
        self._target_port = target_port
        self._state = "up"
        self._transports = set()
        self._swallowed = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        self._state = "cut"
        for transport in self._transports:
            transport.abort()

    def swallow(self):
        """Open connections stay open, and never carry anything again."""
        self._state = "cut"
        self._swallowed |= self._transports

    def restore(self):
        self._state = "up"

    async def _serve(self, reader, writer):
        if self._state == "cut":
            writer.transport.abort()
            return
        self.connections += 1
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._target_port)
        self._transports |= {writer.transport, to_broker.transport}
        await asyncio.gather(
            self._pump(reader, to_broker, self.cut_after), self._pump(from_broker, writer)
        )

    async def _pump(self, reader, writer, most=None):
        carried = 0
        with suppress(OSError):
            while (data := await reader.read(4096)) and carried < (most or float("inf")):
                carried += len(data)
                if self.bytes_per_second:
                    await asyncio.sleep(len(data) / self.bytes_per_second)
                if writer.transport not in self._swallowed and not writer.is_closing():
                    writer.write(data)
        if writer.transport not in self._swallowed:
            writer.close()
