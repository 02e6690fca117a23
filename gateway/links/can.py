"""A CAN bus, through any interface of python-can."""

import asyncio
import errno
import fcntl
import os
import threading
import time
from collections.abc import Collection
from contextlib import suppress

import can

from gateway.errors import LinkError
from gateway.links.blocking import open_in_thread
from gateway.links.can_adapters import open_bus
from gateway.links.can_frame import CanFilter, split_frame
from gateway.links.can_readers import WAIT, CanReader, reader_for
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link
from gateway.links.serial import port_error

_GATHER = 0.01


class CanLink(Link):
    """Delivers the frames that pass a filter, or all if there is none. It sends extended frames.

    python-can's Notifier spins when an adapter vanishes, so a thread of our own reads the bus.
    """

    def __init__(self, endpoint: Endpoint, filters: Collection[CanFilter] = ()) -> None:
        super().__init__(endpoint)
        self._filters = filters
        self._bus: can.BusABC | None = None
        self._reader: CanReader | None = None
        self._thread: threading.Thread | None = None

    def set_can_filters(self, filters: Collection[CanFilter]) -> None:
        self._filters = filters
        if self._reader and not self.lost:
            self._reader.set_filters(filters)

    async def _open(self) -> None:
        try:
            self._bus = await open_in_thread(self._open_bus, _shut_down)
            self._reader = reader_for(self.endpoint.via, self._bus, self._filters)
        except Exception as error:  # noqa: BLE001 - each interface raises its own kinds
            raise self._describe(error) from None
        arguments = self._reader, asyncio.get_running_loop()
        self._thread = threading.Thread(target=self._read, args=arguments, daemon=True)
        self._thread.start()

    def _open_bus(self) -> can.BusABC:
        if self.endpoint.is_path:
            _require_unlocked(self.endpoint.target.partition("@")[0])
        return open_bus(self.endpoint, self._filters)

    def _read(self, reader: CanReader, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(RuntimeError):  # the loop has closed
            try:
                while not self.lost:
                    if frames := reader.receive():
                        loop.call_soon_threadsafe(self._deliver, frames)
                    time.sleep(_GATHER)  # one wake-up for many frames, and no spinning
            except Exception as error:  # noqa: BLE001 - each interface raises its own kinds
                loop.call_soon_threadsafe(self.fail, str(self._describe(error)))

    def _deliver(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._received(frame)

    async def _send(self, data: bytes) -> None:
        can_id, payload = split_frame(data)
        message = can.Message(arbitration_id=can_id, data=payload, is_extended_id=True)
        try:
            if self._bus:
                await asyncio.to_thread(self._bus.send, message, WAIT)
        except Exception as error:  # noqa: BLE001 - each interface raises its own kinds
            described = self._describe(error)
            self.fail(str(described))
            raise described from None

    async def _close(self) -> None:
        if self._thread:
            await asyncio.to_thread(self._thread.join, 2 * WAIT)
        if self._bus:
            await asyncio.to_thread(_shut_down, self._bus)

    def _describe(self, error: BaseException) -> LinkError:
        if isinstance(error, LinkError):
            return error
        channel = self.endpoint.target
        cause = error
        while cause.__cause__:
            cause = cause.__cause__
        code = getattr(error, "error_code", None) or getattr(cause, "errno", None)
        if self.endpoint.is_path:
            if self._bus:
                return LinkError(f"{channel} went away; was the adapter unplugged?")
            return port_error(channel, cause)
        match code:
            case errno.ENETDOWN:
                up = f"ip link set {channel} up type can bitrate {self.endpoint.speed}"
                return LinkError(f"the CAN interface {channel} is down; bring it up with: {up}")
            case errno.ENODEV | errno.ENXIO | errno.EAFNOSUPPORT | errno.EPROTONOSUPPORT:
                return LinkError(f"there is no CAN interface {channel}; is the adapter plugged in?")
            case errno.ENOBUFS:
                return LinkError(f"nothing on {channel} takes our frames; check wires and bit rate")
        return LinkError(f"the CAN channel {channel} failed: {error}")


def _require_unlocked(path: str) -> None:
    """Raise if another program has locked the port. python-can itself takes no lock."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    finally:
        os.close(descriptor)


def _shut_down(bus: can.BusABC) -> None:
    port = getattr(bus, "serialPortOrig", None)
    with suppress(Exception):
        if port:
            port.write_timeout = WAIT
        bus.shutdown()
    if port:  # slcan gives up half-way when the adapter has vanished
        can.BusABC.shutdown(bus)
        with suppress(OSError):
            port.close()
