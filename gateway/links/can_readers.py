"""Takes frames from a CAN adapter in batches. These classes block, so they run in a thread."""

import os
import re
import select
import time
from abc import ABC, abstractmethod
from collections.abc import Collection

import can

from gateway.links.can_frame import CanFilter, join_frame

WAIT = 0.25
MAX_BATCH_SECONDS = 0.05
MAX_SLCAN_LINE_LENGTH = 32
_EVERY_ID_BIT = 0x1FFFFFFF
_LAST_SHORT_ID = 0x7FF


class CanReader(ABC):
    def __init__(self, bus: can.BusABC, filters: Collection[CanFilter]) -> None:
        self._bus = bus
        self.set_filters(filters)

    def set_filters(self, filters: Collection[CanFilter]) -> None:
        """It does not block, and may be called while another thread is in `receive`."""
        self._filters = frozenset(filters)

    @abstractmethod
    def receive(self) -> list[bytes]:
        """The wanted frames that have come, after waiting a moment for the first."""

    def _is_wanted(self, can_id: int, is_extended: bool) -> bool:
        return not self._filters or (can_id, is_extended) in self._filters


def reader_for(interface: str | None, bus: can.BusABC, filters: Collection[CanFilter]) -> CanReader:
    match interface:
        case "slcan":
            return _SlcanReader(bus, filters)
        case "seeedstudio":
            return _SeeedReader(bus, filters)
        case "socketcan" | None:
            return _SocketcanReader(bus, filters)
    return _LibraryReader(bus, filters)


class _LibraryReader(CanReader):
    """Reads through python-can.

    A batch is bounded by time, since some interfaces wait for a frame whatever the timeout says.
    The filters are applied here: in python-can, an unwanted frame looks like an empty queue.
    """

    def receive(self) -> list[bytes]:
        frames = []
        message, ends_at = self._next(WAIT), time.monotonic() + MAX_BATCH_SECONDS
        while message is not None:
            is_data = not (message.is_error_frame or message.is_remote_frame)
            if is_data and self._is_wanted(message.arbitration_id, message.is_extended_id):
                frames.append(join_frame(message.arbitration_id, message.data))
            message = self._next(0) if time.monotonic() < ends_at else None
        return frames

    def _next(self, timeout: float) -> can.Message | None:
        try:
            return self._bus.recv(timeout)
        except ValueError:  # a garbled frame from a serial adapter
            return None


class _SocketcanReader(_LibraryReader):
    """Filters in the kernel too, so that other nodes' frames cost nothing."""

    def set_filters(self, filters: Collection[CanFilter]) -> None:
        super().set_filters(filters)
        self._bus.set_filters(
            [
                {"can_id": can_id, "can_mask": _EVERY_ID_BIT, "extended": is_extended}
                for can_id, is_extended in filters
            ]
        )


class _PortReader(CanReader):
    """Reads a serial adapter's port in bulk.

    python-can reads a byte at a time, which takes half a core on a busy bus.
    """

    def __init__(self, bus: can.BusABC, filters: Collection[CanFilter]) -> None:
        super().__init__(bus, filters)
        self._descriptor = bus.fileno()
        self._poller = select.poll()
        self._poller.register(self._descriptor, select.POLLIN)
        self._rest = b""

    def receive(self) -> list[bytes]:
        if not self._poller.poll(WAIT * 1000):
            return []
        if not (data := os.read(self._descriptor, 16384)):
            raise EOFError("the adapter closed the connection")
        frames, self._rest = self._split(self._rest + data)
        return frames

    @abstractmethod
    def _split(self, data: bytes) -> tuple[list[bytes], bytes]:
        """The wanted frames, and the bytes that may begin the next one."""


class _SlcanReader(_PortReader):
    """Reads lines of text. In python-can, one byte that is not UTF-8 jams the adapter for good."""

    def set_filters(self, filters: Collection[CanFilter]) -> None:
        starts = [
            b"[Tx](?i:%08X)" % can_id if is_extended else b"t(?i:%03X)" % can_id
            for can_id, is_extended in filters
        ]
        wanted = b"|".join(starts) or rb"[Tx][0-9A-Fa-f]{8}|t[0-9A-Fa-f]{3}"
        self._line = re.compile(rb"(%s)([0-8])([0-9A-Fa-f]{0,20})\r" % wanted)

    def _split(self, data: bytes) -> tuple[list[bytes], bytes]:
        lines, end, rest = data.rpartition(b"\r")
        frames = [
            join_frame(int(start[1:], 16), bytes.fromhex(digits[: 2 * int(length)].decode()))
            for start, length, digits in self._line.findall(lines + end)
            if len(digits) - 2 * int(length) in (0, 4)  # some adapters add a timestamp
        ]
        return frames, rest[-MAX_SLCAN_LINE_LENGTH:]


class _SeeedReader(_PortReader):
    """Reads binary frames: AA, type and length, the id with its low byte first, data, and 55.

    python-can fails on a frame that is cut short, and does not notice an unplugged adapter.
    """

    _DATA_FRAME = re.compile(rb"\xaa[\xc0-\xc8\xe0-\xe8]")
    _EXTENDED, _LENGTH, _END = 0x20, 0x0F, 0x55

    def _split(self, data: bytes) -> tuple[list[bytes], bytes]:
        frames: list[bytes] = []
        position = 0
        while header := self._DATA_FRAME.search(data, position):
            is_extended = bool(header[0][1] & self._EXTENDED)
            id_end = header.end() + (4 if is_extended else 2)
            if (end := id_end + (header[0][1] & self._LENGTH)) >= len(data):
                return frames, data[header.start() :]
            can_id = int.from_bytes(data[header.end() : id_end], "little")
            if data[end] != self._END or can_id > (
                _EVERY_ID_BIT if is_extended else _LAST_SHORT_ID
            ):
                position = header.end()
                continue
            if self._is_wanted(can_id, is_extended):
                frames.append(join_frame(can_id, data[id_end:end]))
            position = end + 1
        return frames, data[position:][-1:]
