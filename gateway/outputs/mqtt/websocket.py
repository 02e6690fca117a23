"""Mends paho's WebSocket for strict servers and slow links."""

import ssl
from contextlib import suppress

from paho.mqtt.client import _WebsocketWrapper


class StrictWebSocket(_WebsocketWrapper):
    """Masks every frame, and never puts one frame inside another, as RFC 6455 demands.

    paho answers a ping unmasked, even in the middle of a message, and a strict server hangs up.
    """

    def _create_frame(self, opcode: int, data: bytearray, do_masking: int = 1) -> bytearray:
        frame = super()._create_frame(opcode, bytearray(data), do_masking=1)
        if opcode == self.OPCODE_BINARY:
            return frame
        # A pong or a close. What cannot be sent at once goes before the next message.
        if self._sendbuffer:
            self._sendbuffer += frame
        else:
            self._sendbuffer, self._requested_size = frame, 0
            with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                super()._send_impl(b"")
        raise BlockingIOError  # tells paho that it has read no data, and keeps it from sending

    def _send_impl(self, data: bytes | bytearray) -> int:
        if sent := super()._send_impl(data):
            return sent
        raise BlockingIOError  # given 0, paho would forget the packet that is half sent
