"""A BLE device on the air: what it advertises, and the loopback port behind its characteristics."""

import asyncio
from dataclasses import dataclass, field

from gateway.links.endpoint import Gatt


@dataclass
class Peripheral:
    address: str
    name: str
    gatt: Gatt
    port: int
    """If nothing listens there, it advertises and never accepts a connection."""
    mtu: int
    manufacturer_data: dict[int, bytes]
    has_twin_characteristics: bool = False
    """Where `gatt` names one UUID twice, one characteristic takes writes and another notifies."""
    device_information: str | None = None
    """What a read of that service does: "refuse", "hang up", or else give this text."""
    lists_no_services: bool = False
    """Until BlueZ is told to remove the device."""
    takes_write_requests: bool = True
    """Some modules offer writes with a response, and then refuse them."""
    connecting_takes: float = 0.02
    discovery_takes: float = 0.05
    in_range: bool = True
    is_silent: bool = False
    """It stays connected and notifies nothing, until the next connection."""
    link: asyncio.StreamWriter | None = None
    connections: list[str] = field(default_factory=list)
    """The adapter of each connection so far."""
    longest_write: int = 0

    @property
    def advertises(self):
        return self.in_range and not self.link

    def drop_link(self):
        if self.link:
            self.link.transport.abort()

    def leave_range(self):
        self.in_range = False
        self.drop_link()
