"""What serial ports and TCP connections share."""

import asyncio
from abc import abstractmethod
from typing import cast

from gateway.links.endpoint import Endpoint
from gateway.links.link import Link

# A flood is read at a limited rate, so that garbage at any speed costs little CPU. The unit is
# bytes. Each wake-up counts too, because a trickle of single bytes costs more than big pieces.
_ALLOWANCE_PER_REQUEST = 32_000
_RATION = 6_000
_RATION_EVERY = 0.1
_WAKE_UP_CHARGE = 200
_GATHER_TIME = 0.1
_SMALL_PIECE = 512
"""A larger piece may have left bytes unread, which must not wait."""


class StreamLink(Link, asyncio.Protocol):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._transport: asyncio.Transport | None = None
        self._disconnected = asyncio.Event()
        self._allowance = _ALLOWANCE_PER_REQUEST
        self._last_piece = 0
        self._pause: asyncio.TimerHandle | None = None

    def gather_bytes(self) -> None:
        if self._last_piece < _SMALL_PIECE:
            self._pause_reading(_GATHER_TIME)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def data_received(self, data: bytes) -> None:
        self._allowance -= len(data) + _WAKE_UP_CHARGE
        self._last_piece = len(data)
        if self._allowance < 0:
            self._allowance = _RATION
            self._pause_reading(_RATION_EVERY)
            data = data[-_RATION:]
        self._received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._disconnected.set()
        self.fail(self._describe_loss(exc))

    @abstractmethod
    def _describe_loss(self, error: Exception | None) -> str: ...

    def _pause_reading(self, seconds: float) -> None:
        if self._transport and not self._pause:
            self._transport.pause_reading()
            self._pause = asyncio.get_running_loop().call_later(seconds, self._resume)

    def _resume(self) -> None:
        self._pause = None
        if self._transport and not self._transport.is_closing():
            self._transport.resume_reading()

    async def _send(self, data: bytes) -> None:
        self._allowance = _ALLOWANCE_PER_REQUEST
        if self._transport:
            self._write(self._transport, data)

    def _write(self, transport: asyncio.Transport, data: bytes) -> None:
        transport.write(data)

    async def _close(self) -> None:
        if self._transport:
            if not self._transport.is_closing():
                self._transport.abort()  # what is unsent must not reach the BMS later
            await self._disconnected.wait()
