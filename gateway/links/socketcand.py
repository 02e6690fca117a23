"""A CAN bus on another machine, through socketcand's raw mode.

python-can's own client cannot serve a daemon. It spins for 10 s on a refused connection and for
ever on a closed one, waits without end for a greeting, and fails if the first frame arrives in one
piece with the last acknowledgement.
"""

import select
import socket
from collections import deque

import can
from can.interfaces.socketcand.socketcand import (
    convert_ascii_message_to_can_message,
    convert_can_message_to_ascii_message,
)

from gateway.errors import LinkError, unresolved

TIMEOUT = 5.0
MAX_MESSAGE_LENGTH = 200


class SocketcandBus(can.BusABC):
    def __init__(self, host: str, port: int, channel: str) -> None:
        self._server = f"socketcand at {host}:{port}"
        self._messages: deque[str] = deque()
        self._rest = ""
        try:
            self._socket = socket.create_connection((host, port), TIMEOUT)
        except (socket.gaierror, UnicodeError):
            raise LinkError(unresolved(host)) from None
        except OSError as error:
            cause = error.strerror or error
            raise LinkError(f"{self._server} cannot be reached: {cause}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._poller = select.poll()
        self._poller.register(self._socket, select.POLLIN)
        try:
            self._expect("< hi >", "did not greet us; is that its port?")
            self._socket.sendall(f"< open {channel} >".encode())
            self._expect("< ok >", f"does not offer {channel}; check the interfaces that it serves")
            self._socket.sendall(b"< rawmode >")
            self._expect("< ok >", "refused raw mode")
        except BaseException:
            self._socket.close()
            raise
        super().__init__(channel)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._socket.sendall(convert_can_message_to_ascii_message(msg).encode())

    def shutdown(self) -> None:
        super().shutdown()
        self._socket.close()

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not self._messages:
            self._receive(timeout or 0)
        while self._messages:
            if (text := self._messages.popleft()).startswith("< frame "):
                try:
                    return convert_ascii_message_to_can_message(text), False
                except (ValueError, IndexError):
                    continue
        return None, False

    def _expect(self, wanted: str, otherwise: str) -> None:
        for _ in wanted:  # at worst, it comes a character at a time
            if self._messages or not self._receive(TIMEOUT):
                break
        if not self._messages or self._messages.popleft() != wanted:
            raise LinkError(f"{self._server} {otherwise}")

    def _receive(self, timeout: float) -> bool:
        """Queue the messages that have come, and say whether any bytes did."""
        if not self._poller.poll(timeout * 1000):
            return False
        if not (data := self._socket.recv(16384)):
            raise LinkError(f"{self._server} closed the connection")
        *whole, rest = (self._rest + data.decode("ascii", "replace")).split(">")
        self._messages += ("<" + each.rpartition("<")[2] + ">" for each in whole)
        self._rest = rest[-MAX_MESSAGE_LENGTH:]
        return True
