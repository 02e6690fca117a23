"""Where a device is reached."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from gateway.links.can_frame import CanFilter

LinkKind = Literal["ble", "serial", "tcp", "can"]

_SYSTEM_BUS = "/run/dbus/system_bus_socket"


@dataclass(frozen=True, slots=True)
class Gatt:
    """The service and characteristics that carry a family's bytes over BLE."""

    service: str
    notify: str
    write: str
    prefers_no_response: bool = False
    """Whether to write without a response even where the characteristic offers one."""


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Where a link leads, and at what speed."""

    kind: LinkKind
    target: str
    """A Bluetooth address, a path, `host:port` or a CAN channel."""
    speed: int | None = None
    """Baud rate or bit rate."""
    via: str | None = None
    """The Bluetooth adapter or the python-can interface."""
    listen_only: bool = False
    """Nothing is sent, and a CAN adapter does not even acknowledge frames if it can help it."""
    keep_connected: bool = True
    """If not, a Bluetooth link is open only while it is used, and takes turns with its like."""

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
        name = f"{self.kind} {self.target.lower().replace('localhost:', '127.0.0.1:')}"
        bus = os.environ.get("DBUS_SYSTEM_BUS_ADDRESS", _SYSTEM_BUS).partition(",")[0]
        # A private bus leads to another BlueZ, and so to other devices.
        return f"{name} {bus}" if self.kind == "ble" and not bus.endswith(_SYSTEM_BUS) else name

    def lock_names(self, can_filters: Iterable[CanFilter]) -> set[str]:
        """The names to lock. Many programs may share a CAN interface, so there it is their ids."""
        if self.kind == "can" and not self.is_path:
            return {f"{self.name} {each.can_id}" for each in can_filters}
        return {self.name}

    @property
    def identity(self) -> str:
        """Equal for endpoints that lead to the same wire at this moment."""
        return os.path.realpath(self.target) if self.is_path else self.name
