"""The way to a daemon on the same machine, which needs no broker. Both of its ends are here.

The daemon listens in Linux's abstract namespace, so it needs no folder, and a caller finds it
through the lock of a device that it holds. Each request has a connection of its own.
"""

import asyncio
import os
import socket
import struct
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from gateway.control.tools.messages import (
    MAX_REQUEST_BYTES,
    SILENCE_TIMEOUT,
    NoAnswer,
    Send,
    error_line,
)
from gateway.errors import GatewayError, LinkError
from gateway.links.lock import process_address

Answer = Callable[[bytes, Send], Awaitable[None]]
"""Takes a request, and gives each line of its reply to the second argument."""

_CREDENTIALS = struct.Struct("iII")
_ROOT = 0
_PIECE_BYTES = 64 * 1024
_CONNECT_TIMEOUT = 4.0
_OTHER_USER = (
    "the running gateway holds the device, and answers only its own user and root; run this with "
    "sudo, as one of them."
)


@asynccontextmanager
async def listen_locally(answer: Answer) -> AsyncIterator[None]:
    """Take requests from root and from the daemon's own user, who can both change its files."""
    server = await asyncio.start_unix_server(
        partial(_serve, answer), process_address(), limit=MAX_REQUEST_BYTES
    )
    with closing(server):
        yield


async def _serve(
    answer: Answer, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    def send(line: bytes) -> None:
        if not writer.is_closing():
            writer.write(line)

    # A caller may go away, stay silent or send too much, and the daemon may be stopping.
    with closing(writer), suppress(OSError, ValueError, asyncio.CancelledError):
        if _user_at(writer) not in {_ROOT, os.geteuid()}:
            send(error_line(GatewayError(_OTHER_USER)))
        elif request := await asyncio.wait_for(reader.readline(), SILENCE_TIMEOUT):
            await answer(request, send)


def _user_at(writer: asyncio.StreamWriter) -> int:
    peer = writer.get_extra_info("socket")
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    _pid, user, _group = _CREDENTIALS.unpack(credentials)
    return int(user)


class LocalChannel:
    """The way to the daemon that holds a lock, also after that daemon has been restarted."""

    def __init__(self, lock_address: str) -> None:
        self._lock_address = lock_address

    async def leads_to_a_daemon(self) -> bool:
        """The holder may also be another command, such as `read --watch`."""
        try:
            (await self._connect()).close()
        except LinkError:
            return False
        return True

    async def exchange(self, request: bytes) -> AsyncGenerator[bytes, None]:
        loop = asyncio.get_running_loop()
        with await self._connect() as daemon:
            try:
                with suppress(ConnectionError):  # it has refused us, and its reply says why
                    await asyncio.wait_for(loop.sock_sendall(daemon, request), SILENCE_TIMEOUT)
                receive = partial(loop.sock_recv, daemon, _PIECE_BYTES)
                while piece := await asyncio.wait_for(receive(), SILENCE_TIMEOUT):
                    yield piece
            except TimeoutError:
                raise NoAnswer("the gateway has stopped answering; see its log.") from None
            except OSError:
                pass
        raise NoAnswer("the gateway stopped before it had answered.")

    async def _connect(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT):
                with await _connected(self._lock_address) as lock:
                    address = await loop.sock_recv(lock, _PIECE_BYTES)
                if not address.startswith(b"\0"):  # as from an earlier release
                    raise ConnectionRefusedError
                return await _connected(address)
        except OSError:
            raise LinkError("the gateway is no longer running, or does not answer.") from None


async def _connected(address: str | bytes) -> socket.socket:
    caller = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    try:
        await asyncio.get_running_loop().sock_connect(caller, address)
    except BaseException:
        caller.close()
        raise
    return caller
