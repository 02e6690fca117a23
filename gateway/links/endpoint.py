"""Where a device is reached."""

import os
from dataclasses import dataclass
from typing import Literal

LinkKind = Literal["ble", "serial", "tcp", "can"]


@dataclass(frozen=True, slots=True)
class Gatt:
    """The service and characteristics that carry a family's bytes over BLE."""

    service: str
    notify: str
    write: str


@dataclass(frozen=True, slots=True)
class Endpoint:
    kind: LinkKind
    target: str
    """A Bluetooth address, a path, `host:port` or a CAN channel."""
    speed: int | None = None
    """Baud rate or bit rate."""
    via: str | None = None
    """The Bluetooth adapter or the python-can interface."""

    def __str__(self) -> str:
        return f"{self.kind} {self.target}"

    @property
    def is_path(self) -> bool:
        return self.kind == "serial" or self.target.startswith("/")

    @property
    def name(self) -> str:
        """The same for every spelling of the target, and whether or not it is plugged in."""
        if self.is_path:
            return os.path.abspath(self.target)  # noqa: PTH100 - links must stay unresolved
        return f"{self.kind} {self.target.lower().replace('localhost:', '127.0.0.1:')}"

    @property
    def identity(self) -> str:
        """Equal for endpoints that lead to the same wire at this moment."""
        return os.path.realpath(self.target) if self.is_path else self.name
