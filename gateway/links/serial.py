"""A serial port."""

import asyncio
import errno
import termios

import serial
import serial_asyncio

from gateway.errors import DeviceHeld, LinkError
from gateway.links.blocking import open_in_thread
from gateway.links.lock import lock_holder
from gateway.links.stream import StreamLink


class SerialLink(StreamLink):
    async def _open(self) -> None:
        path = self.endpoint.target
        try:
            port = await open_in_thread(self._open_port, serial.Serial.close)
        except (OSError, ValueError, termios.error) as error:
            raise port_error(path, error) from None
        loop = asyncio.get_running_loop()
        self._transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: self, port)
        # The transport starts reading on the next pass of the loop and cannot be closed before.
        await asyncio.sleep(0)

    def _open_port(self) -> serial.Serial:
        baudrate = self.endpoint.speed or 9600
        port = serial.Serial(
            self.endpoint.target, baudrate, timeout=0, write_timeout=0, exclusive=True
        )
        try:
            port.read()  # past descriptor 1023 this raises, and the transport would spin on it
        except (OSError, ValueError):
            port.close()
            raise
        return port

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
