"""What all links have in common."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import ExitStack
from typing import ClassVar, Literal

from gateway.errors import LinkError, SendingBlocked
from gateway.links.can_frame import CanFilter
from gateway.links.endpoint import Endpoint
from gateway.links.lock import device_lock

Tap = Callable[[Literal["rx", "tx"], bytes], None]


class Listener:
    """Receives a link's data and its loss. No method may wait."""

    def on_data(self, data: bytes) -> None: ...

    def on_lost(self, error: LinkError) -> None: ...

    def before_send(self, data: bytes) -> None:
        """May stop the frame by raising `SendingBlocked`."""


class Link(ABC):
    """One connection, from opening to closing. After a loss, a new one is made."""

    silence_timeout: ClassVar[float] = 30.0
    """After this many seconds without a reading, the link itself is suspect and is opened anew."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.listeners: list[Listener] = []
        self.tap: Tap | None = None
        self.listen_only = endpoint.listen_only
        """Set before opening. Such a link refuses to send."""
        self.last_traffic = 0.0
        self.signal_strength: int | None = None
        """In dBm, as a radio link was opened."""
        self.lost: LinkError | None = None
        self._ended = asyncio.Event()
        self._locks = ExitStack()

    async def open(self) -> None:
        """Connect, or raise `LinkError`. Call `close` afterwards either way."""
        if (identity := self.endpoint.identity) != self.endpoint.name:
            # Held only while open: after an unplugging, the node may go to another adapter.
            self._locks.enter_context(device_lock(identity, self.endpoint.target))
        await self._open()

    @property
    def why_not_sending(self) -> str | None:
        return f"the gateway only listens on {self.endpoint.target}" if self.listen_only else None

    async def send(self, data: bytes) -> None:
        if reason := self.why_not_sending:
            raise SendingBlocked(reason)
        if self.lost:
            raise LinkError(*self.lost.args)
        for listener in self.listeners:
            listener.before_send(data)
        self.last_traffic = time.monotonic()
        if self.tap:
            self.tap("tx", data)
        await self._send(data)

    def gather_bytes(self) -> None:  # noqa: B027 - only a stream comes in small pieces
        """Deliver the next bytes together, a moment late. Each wake-up costs CPU time."""

    def set_can_filters(self, filters: Collection[CanFilter]) -> None:  # noqa: B027 - only CAN has any
        """Deliver these frames from now on, without opening the link anew."""

    async def close(self) -> None:
        self.fail("the link was closed")
        with self._locks:
            await self._close()

    async def wait_lost(self) -> None:
        await self._ended.wait()

    def fail(self, reason: str) -> None:
        """Mark the link as lost, and notify its listeners."""
        if not self.lost:
            self.lost = LinkError(reason)
            self._ended.set()
            for listener in self.listeners.copy():
                listener.on_lost(LinkError(reason))

    def _received(self, data: bytes) -> None:
        self.last_traffic = time.monotonic()
        if self.tap:
            self.tap("rx", data)
        for listener in self.listeners:
            try:
                listener.on_data(data)
            except Exception as bug:  # noqa: BLE001 - the other listeners must still hear it
                context = {"message": "a driver failed on incoming data", "exception": bug}
                asyncio.get_running_loop().call_exception_handler(context)

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    async def _send(self, data: bytes) -> None: ...

    @abstractmethod
    async def _close(self) -> None:
        """Release whatever was acquired, however far `_open` got. Never raises."""
