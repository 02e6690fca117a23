"""A CAN bus, through any interface of python-can."""

import asyncio
import errno
import fcntl
import os
import re
import select
import threading
import time
from collections.abc import Collection
from contextlib import suppress

import can

from gateway.errors import LinkError
from gateway.links.blocking import open_in_thread
from gateway.links.can_frame import CanFilter, join_frame, split_frame
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link
from gateway.links.serial import port_error

_WAIT = 0.25
_GATHER = 0.01
MAX_AT_ONCE = 500
MAX_SLCAN_LINE_LENGTH = 32


class CanLink(Link):
    """Delivers the frames that pass a filter, or all if there is none. It sends extended frames.

    python-can's Notifier spins when an adapter vanishes, so a thread of our own reads the bus.
    """

    def __init__(self, endpoint: Endpoint, filters: Collection[CanFilter] = ()) -> None:
        super().__init__(endpoint)
        self._filters = filters
        self._bus: can.BusABC | None = None
        self._reader: threading.Thread | None = None

    async def _open(self) -> None:
        try:
            self._bus = await open_in_thread(self._open_bus, _shut_down)
        except Exception as error:  # noqa: BLE001 - each interface raises its own kinds
            raise self._describe(error) from None
        arguments = self._bus, asyncio.get_running_loop()
        self._reader = threading.Thread(target=self._read, args=arguments, daemon=True)
        self._reader.start()

    def _open_bus(self) -> can.BusABC:
        filters: list[can.typechecking.CanFilter] = [
            {"can_id": can_id, "can_mask": 0x1FFFFFFF, "extended": is_extended}
            for can_id, is_extended in self._filters
        ]
        if self.endpoint.is_path:
            _require_unlocked(self.endpoint.target.partition("@")[0])
        return can.Bus(
            self.endpoint.target,
            self.endpoint.via,
            bitrate=self.endpoint.speed,
            can_filters=filters,
            ignore_config=True,
        )

    def _read(self, bus: can.BusABC, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(RuntimeError):  # the loop has closed
            try:
                slcan = _SlcanReader(bus, self._filters) if self.endpoint.via == "slcan" else None
                while not self.lost:
                    if frames := slcan.receive() if slcan else _receive(bus):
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
                await asyncio.to_thread(self._bus.send, message, _WAIT)
        except Exception as error:  # noqa: BLE001 - each interface raises its own kinds
            described = self._describe(error)
            self.fail(str(described))
            raise described from None

    async def _close(self) -> None:
        if self._reader:
            await asyncio.to_thread(self._reader.join, 2 * _WAIT)
        if self._bus:
            await asyncio.to_thread(_shut_down, self._bus)

    def _describe(self, error: BaseException) -> LinkError:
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


def _receive(bus: can.BusABC) -> list[bytes]:
    frames = []
    for count in range(MAX_AT_ONCE):
        try:
            message = bus.recv(0 if count else _WAIT)
        except ValueError:  # a garbled frame from a serial adapter
            break
        if message is None:
            break
        if not (message.is_error_frame or message.is_remote_frame):
            frames.append(join_frame(message.arbitration_id, message.data))
    return frames


class _SlcanReader:
    """Reads an slcan adapter's lines in bulk.

    python-can reads them a byte at a time, which takes half a core on a busy bus, and one byte
    that is not UTF-8 jams it for good.
    """

    def __init__(self, bus: can.BusABC, filters: Collection[CanFilter]) -> None:
        self._descriptor = bus.fileno()
        self._poller = select.poll()
        self._poller.register(self._descriptor, select.POLLIN)
        self._rest = b""
        starts = [
            b"[Tx](?i:%08X)" % can_id if is_extended else b"t(?i:%03X)" % can_id
            for can_id, is_extended in filters
        ]
        wanted = b"|".join(starts) or rb"[Tx][0-9A-Fa-f]{8}|t[0-9A-Fa-f]{3}"
        self._line = re.compile(rb"(%s)([0-8])([0-9A-Fa-f]{0,20})\r" % wanted)

    def receive(self) -> list[bytes]:
        if not self._poller.poll(_WAIT * 1000):
            return []
        if not (data := os.read(self._descriptor, 16384)):
            raise EOFError("the adapter closed the connection")
        lines, end, rest = (self._rest + data).rpartition(b"\r")
        self._rest = rest[-MAX_SLCAN_LINE_LENGTH:]
        return [
            join_frame(int(start[1:], 16), bytes.fromhex(digits[: 2 * int(length)].decode()))
            for start, length, digits in self._line.findall(lines + end)
            if len(digits) - 2 * int(length) in (0, 4)  # some adapters add a timestamp
        ]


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
            port.write_timeout = _WAIT
        bus.shutdown()
    if port:  # slcan gives up half-way when the adapter has vanished
        can.BusABC.shutdown(bus)
        with suppress(OSError):
            port.close()
