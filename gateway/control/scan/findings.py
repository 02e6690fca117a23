"""What a scan has found on one link, and the steps that all kinds of scan share."""

from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from gateway.control.scan.ports import stable_path
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link
from gateway.model.battery import Health
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family

DeviceTable = dict[str, str | int]


@dataclass
class Findings:
    """The batteries that a scan found on one link, and its notes on what else it saw."""

    place: str
    show_progress: Callable[[str], None] = lambda _: None
    devices: list[DeviceTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was seen instead of a battery, and what to try."""

    def add_wired(self, endpoint: Endpoint, family: Family, address: int) -> None:
        """Add a pack on a serial port or a converter, unless it is known, in order of address."""
        target = stable_path(endpoint.target) if endpoint.kind == "serial" else endpoint.target
        table: DeviceTable = {"protocol": family.name, endpoint.kind: target}
        table |= {"baudrate": endpoint.speed} if endpoint.speed else {}
        table |= {"address": address} if family.addresses else {}
        if table not in self.devices:
            self.devices.append(table)
            self.devices.sort(key=lambda each: (each["protocol"], each.get("address", 0)))


@asynccontextmanager
async def opened(link: Link) -> AsyncIterator[Link]:
    try:
        await link.open()
        yield link
    finally:
        await link.close()


async def probe(
    link: Link, family: Family, bus_address: BusAddress, *, by_write: bool = False
) -> Collection[int]:
    """The addresses of the packs that answer. Raises `DeviceError` if none of this family does.

    The driver is read-only, so it can send nothing but its listed requests.
    """
    listeners = link.listeners.copy()
    try:
        driver = family.driver(bus_address, Health())
        driver.attach(link)
        if by_write:
            await driver.probe_by_write()
            return [bus_address.address]
        addresses = await driver.probe()
        return [bus_address.address] if addresses is None else addresses
    finally:
        link.listeners[:] = listeners  # the next probe must not inherit what this one assumed
