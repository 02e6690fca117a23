"""What a scan has found on one link, and the steps that all kinds of scan share."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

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


@asynccontextmanager
async def opened(link: Link) -> AsyncIterator[Link]:
    try:
        await link.open()
        yield link
    finally:
        await link.close()


async def probe(link: Link, family: Family, bus_address: BusAddress) -> None:
    """Raises `DeviceError` unless a BMS of this family answers."""
    driver = family.driver(bus_address, Health())
    driver.attach(link)
    await driver.probe()
