"""A pty or a TCP port with simulators behind it. Either can be unplugged and plugged in again."""

import asyncio
import os
import tty
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from gateway.protocols.base.simulator import Simulator
from gateway.simulation.wire import Wire

LOOPBACK = "127.0.0.1"
MAX_UNREAD = 1 << 16


class Host(ABC):
    """A port that the gateway can connect to, with simulators behind it."""

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self.simulators = simulators

    async def __aenter__(self) -> Self:
        await self.plug_in()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.unplug()

    @property
    def device_keys(self) -> dict[str, str]:
        """How a device's configuration reaches this host."""
        if any(simulator.can_id_bits for simulator in self.simulators):
            return {"can": self._can_channel, "can_interface": "slcan"}
        return self._stream_keys

    @abstractmethod
    async def plug_in(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def hang_up(self) -> None:
        """Break the connection, and stay there for the next."""

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Put bytes on the line. What nobody reads is lost, as on a real one."""

    @property
    @abstractmethod
    def _can_channel(self) -> str: ...

    @property
    @abstractmethod
    def _stream_keys(self) -> dict[str, str]: ...


class PtyHost(Host):
    """`link` stays the same across an unplugging, like a name in /dev/serial/by-id."""

    def __init__(self, simulators: Sequence[Simulator], link: Path) -> None:
        super().__init__(simulators)
        self.link = link
        self._open: tuple[int, int, Wire] | None = None

    async def plug_in(self) -> None:
        self._create()

    def unplug(self) -> None:
        if self._open:
            (ours, theirs, wire), self._open = self._open, None
            self.link.unlink(missing_ok=True)
            wire.close()
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)

    def hang_up(self) -> None:
        self.unplug()
        self._create()

    def send(self, data: bytes) -> None:
        if self._open:
            with suppress(BlockingIOError):
                os.write(self._open[0], data)

    def _create(self) -> None:
        ours, theirs = os.openpty()  # theirs stays open too, or ours would fail between clients
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        wire = Wire(self.simulators, self.send, self.hang_up)
        self._open = ours, theirs, wire
        asyncio.get_running_loop().add_reader(ours, self._read, ours, wire)
        self.link.symlink_to(os.ttyname(theirs))

    def _read(self, descriptor: int, wire: Wire) -> None:
        with suppress(BlockingIOError):
            wire.receive(os.read(descriptor, 4096))

    @property
    def _can_channel(self) -> str:
        return str(self.link)

    @property
    def _stream_keys(self) -> dict[str, str]:
        return {"serial": str(self.link)}


class TcpHost(Host):
    """A serial-to-Ethernet converter on loopback. Port 0 takes a free one."""

    def __init__(self, simulators: Sequence[Simulator], port: int = 0) -> None:
        super().__init__(simulators)
        self.port = port
        self.clients: set[asyncio.Transport] = set()
        self._server: asyncio.Server | None = None

    async def plug_in(self) -> None:
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _TcpPeer(self), LOOPBACK, self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    def unplug(self) -> None:
        if self._server:
            self._server.close()
        self.hang_up()

    def hang_up(self) -> None:
        for client in self.clients:
            client.abort()

    def send(self, data: bytes) -> None:
        for client in self.clients:
            if not client.is_closing() and client.get_write_buffer_size() < MAX_UNREAD:
                client.write(data)

    @property
    def _can_channel(self) -> str:
        return f"socket://{LOOPBACK}:{self.port}"

    @property
    def _stream_keys(self) -> dict[str, str]:
        return {"tcp": f"{LOOPBACK}:{self.port}"}


class _TcpPeer(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, host: TcpHost) -> None:
        self._host = host
        self._wire = Wire(host.simulators, host.send, host.hang_up)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._transport = transport
        self._host.clients.add(transport)

    def data_received(self, data: bytes) -> None:
        self._wire.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._wire.close()
        self._host.clients.discard(self._transport)
