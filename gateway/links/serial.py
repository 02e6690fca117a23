"""A serial port."""

import asyncio
import errno
import os
import termios
from contextlib import suppress

import serial
import serial_asyncio

from gateway.errors import DeviceHeld, LinkError
from gateway.links.blocking import open_in_thread
from gateway.links.lock import lock_holder
from gateway.links.stream import StreamLink


class _Port(serial.Serial):
    """A port that is read only when the event loop has found data on it."""

    def read(self, size: int = 1) -> bytes:
        """pyserial would ask the kernel again first, which it need do only to explain a fault."""
        with suppress(OSError):
            if data := os.read(self.fileno(), size):
                return data
        return super().read(size)


class SerialLink(StreamLink):
    async def _open(self) -> None:
        path = self.endpoint.target
        try:
            port = await open_in_thread(self._open_port, serial.Serial.close)
        except (OSError, ValueError, termios.error) as error:
            raise port_error(path, error) from None
        loop, self._descriptor = asyncio.get_running_loop(), port.fileno()
        self._transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: self, port)
        # The transport starts reading on the next pass of the loop and cannot be closed before.
        await asyncio.sleep(0)

    def _open_port(self) -> serial.Serial:
        baudrate = self.endpoint.speed or 9600
        port = _Port(self.endpoint.target, baudrate, timeout=0, write_timeout=0, exclusive=True)
        try:
            # Past descriptor 1023 this raises, and the transport would spin on it.
            serial.Serial.read(port)
        except (OSError, ValueError):
            port.close()
            raise
        return port

    def _write(self, transport: asyncio.Transport, data: bytes) -> None:
        """Write at once. pyserial-asyncio would first wait for another pass of the loop."""
        written = 0
        if not (transport.is_closing() or transport.get_write_buffer_size()):
            with suppress(OSError):  # the transport meets the error again, and reports it
                written = os.write(self._descriptor, data)
        if written < len(data):
            transport.write(data[written:])

    def _describe_loss(self, error: Exception | None) -> str:
        return f"{self.endpoint.target} went away; was the adapter unplugged?"


def port_error(path: str, error: BaseException) -> LinkError:
    """Why a serial device cannot be opened, and what to do about it."""
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return LinkError(f"{path} does not exist; is the adapter plugged in?")
        case errno.EACCES | errno.EPERM:
            return LinkError(f"no permission to open {path}; add this user to the dialout group")
        case errno.EAGAIN | errno.EBUSY:
            return DeviceHeld(f"{path} is in use by {lock_holder(path)}; stop it first")
    if "out of range in select" in str(error):
        return LinkError(
            f"{path} is one link too many for a process; split them between two gateways"
        )
    return LinkError(f"{path} cannot be opened as a serial port: {error}")
