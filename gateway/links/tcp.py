"""A transparent serial-to-Ethernet converter."""

import asyncio
import os
import socket

from gateway.errors import LinkError, unresolved
from gateway.links.stream import StreamLink

CONNECT_TIMEOUT = 5.0


class TcpLink(StreamLink):
    # A converter that hangs or was restarted leaves the connection looking healthy.
    silence_timeout = 5.0

    async def _open(self) -> None:
        target = self.endpoint.target
        host, _, port = target.rpartition(":")
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                loop = asyncio.get_running_loop()
                await loop.create_connection(lambda: self, host.strip("[]"), int(port))
        except TimeoutError:
            raise LinkError(f"{target} does not answer; is the converter on?") from None
        except ConnectionRefusedError:
            raise LinkError(
                f"{target} refused the connection; is the port right and the converter free?"
            ) from None
        except (socket.gaierror, UnicodeError):
            raise LinkError(unresolved(host)) from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise LinkError(f"{target} cannot be reached: {cause}") from None

    def _describe_loss(self, error: Exception | None) -> str:
        return f"{self.endpoint.target} closed the connection"
