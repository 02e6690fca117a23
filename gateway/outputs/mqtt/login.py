"""A broker's password and certificates, which are read again when their files change."""

import asyncio
import stat
from contextlib import suppress
from pathlib import Path

from gateway.config.credentials import Credentials, check_login_keys, load_credentials
from gateway.config.schema import BrokerConfig
from gateway.errors import BrokerError, UsageError
from gateway.log import FaultLog


class BrokerLogin:
    """Gives the credentials for each attempt to connect.

    A missing or damaged file is a fault of this one broker, like an outage: it stops neither the
    polls nor the other broker, and it ends when the file is put right.
    """

    def __init__(self, config: BrokerConfig) -> None:
        """Raises `UsageError` if the keys contradict each other, which no file can put right."""
        check_login_keys(config)
        self._config = config
        self._credentials: Credentials | None = None
        self._versions: list[object] = []
        """Those of the files, when `_credentials` were read from them."""
        self._faults = FaultLog(broker=config.table)

    async def credentials(self) -> Credentials:
        """Raises `BrokerError` until the files have been usable once."""
        config = self._config
        files = config.password_file, config.ca_file, config.cert_file, config.key_file
        versions = [_version_of(path) for path in files if path]
        if self._credentials and versions == self._versions:
            return self._credentials
        try:  # in a thread, since reading the system's CAs would hold up the polls
            self._credentials = await asyncio.to_thread(load_credentials, config)
            self._versions = versions
        except UsageError as error:
            if not self._credentials:
                raise BrokerError(str(error).removesuffix(".")) from None
            self._faults.report(f"{error} What was read earlier stays in use.")
        return self._credentials


def _version_of(path: Path) -> object:
    """A value that changes when the file does. A pipe has none, since it can be read only once."""
    with suppress(OSError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return status.st_ino, status.st_size, status.st_ctime_ns
    return None
