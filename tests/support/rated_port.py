"""A pty that heeds its baud rate as a real serial port does, and keeps what is sent on it."""

import asyncio
import os
import termios
from contextlib import suppress

from gateway.protocols.base.family import BITS_PER_BYTE
from gateway.simulation.hosts import PtyHost

_PIECE = 32


class RatedPort(PtyHost):
    """Bytes take their time. At another rate, requests are lost and broadcasts are garbled."""

    def __init__(self, simulators, link, baudrate):
        super().__init__(simulators, link)
        self.baudrate = baudrate
        self.sent = []
        """The gateway's requests, at any rate."""
        self._busy_until = 0

    def send(self, data):
        loop = asyncio.get_running_loop()
        for start in range(0, len(data), _PIECE):
            piece = data[start : start + _PIECE]
            duration = len(piece) * BITS_PER_BYTE / self.baudrate
            self._busy_until = max(self._busy_until, loop.time()) + duration
            loop.call_at(self._busy_until, self._deliver, piece)

    def _deliver(self, piece):
        if self._open:
            super().send(piece if self._is_at_rate else bytes(byte | 0xE0 for byte in piece[::2]))

    @property
    def _is_at_rate(self):
        return termios.tcgetattr(self._open[1])[4] == getattr(termios, f"B{self.baudrate}")

    def _read(self, descriptor, wire):
        with suppress(BlockingIOError):
            self.sent.append(data := os.read(descriptor, 4096))
            if self._is_at_rate:
                wire.receive(data)
