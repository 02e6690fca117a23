"""A relay on loopback that counts the bytes between the gateway and its broker."""

import asyncio
from contextlib import closing, suppress


class ByteCounter:
    def __init__(self, broker_port):
        self.bytes = {"up": 0, "down": 0}
        self.connections = 0
        self._broker_port = broker_port
        self._relays = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for relay in self._relays:
            relay.cancel()

    def _accept(self, from_gateway, to_gateway):
        self.connections += 1
        self._relays.append(asyncio.create_task(self._relay(from_gateway, to_gateway)))

    async def _relay(self, from_gateway, to_gateway):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
        await asyncio.gather(
            self._copy(from_gateway, to_broker, "up"), self._copy(from_broker, to_gateway, "down")
        )

    async def _copy(self, reader, writer, direction):
        with suppress(ConnectionError), closing(writer):
            while data := await reader.read(1 << 16):
                self.bytes[direction] += len(data)
                writer.write(data)
                await writer.drain()
