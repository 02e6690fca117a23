"""Locks that let only one process use a device at a time.

A lock is a socket in Linux's abstract namespace. It needs no folder that all users can write, the
kernel releases it when its process dies, and it tells a caller which process holds it. It also
sends each caller the holder's `process_address`, where a daemon takes the command line's requests.
"""

import asyncio
import errno
import hashlib
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gateway.errors import DeviceHeld

_CREDENTIALS = struct.Struct("3i")
_RANDOM_NAME = os.urandom(8).hex()  # a pid alone repeats from one container to the next


def process_address() -> str:
    """An abstract socket address that is this process's alone."""
    return f"\0bms-gateway/process/{os.getpid()}-{_RANDOM_NAME}"


@contextmanager
def device_lock(name: str, shown_as: str) -> Iterator[None]:
    """Hold `name`, or raise `DeviceHeld` with a sentence that says who does."""
    address = "\0bms-gateway/" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as holder:
        try:
            holder.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            message = f"{shown_as} is held by {_holder(address)}; stop it first"
            raise DeviceHeld(message, address) from None
        holder.listen()
        loop = asyncio.get_running_loop()
        loop.add_reader(holder, _greet_caller, holder)
        try:
            yield
        finally:
            loop.remove_reader(holder)


def _greet_caller(holder: socket.socket) -> None:
    with suppress(OSError), holder.accept()[0] as caller:
        caller.send(process_address().encode())


def _holder(address: str) -> str:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as caller:
        caller.settimeout(0.5)
        caller.connect(address)
        credentials = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if pid := _CREDENTIALS.unpack(credentials)[0]:
            return f"another bms-gateway (pid {pid})"
    return "another bms-gateway"


def lock_holder(path: str) -> str:
    """Who has locked a device node, as far as the kernel shows it to us."""
    with suppress(OSError, IndexError):
        inode = Path(path).stat().st_ino
        for line in Path("/proc/locks").read_text().splitlines():
            _, kind, _, _, pid, file, *_ = line.split()
            if kind == "FLOCK" and file.endswith(f":{inode}"):
                return f"{Path('/proc', pid, 'comm').read_text().strip()} (pid {pid})"
    return "another program"
