"""The guided scan, beside the devices of an inventory and within what the page may do."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from gateway import protocols
from gateway.config.devices_file import Keys
from gateway.control.inventory import Inventory
from gateway.control.page_limits import port_problems, unfit_texts
from gateway.control.scan import guided
from gateway.control.scan.endpoints import endpoint_to_scan
from gateway.control.scan.wiring import WiringDrawing, wiring_drawings
from gateway.errors import InvalidFields, UsageError
from gateway.links.endpoint import Endpoint, LinkKind
from gateway.model import Reading


@dataclass(frozen=True)
class Find:
    """A pack that can be added."""

    id: str
    keys: Keys
    manufacturer: str | None
    needs_consent: bool
    """It was found by listening alone, but cannot be read without transmitting."""


@dataclass(frozen=True)
class Finder:
    """Lists ports and packs in range, scans one, and reads a find before it is added."""

    inventory: Inventory
    extra_ports: Sequence[str]

    async def ports(self) -> list[guided.LocalPort]:
        return [*map(self._extra_port, self.extra_ports), *await guided.list_ports(self._tables)]

    async def nearby(self) -> list[guided.NearbyPack]:
        return await guided.list_nearby(self._tables)

    async def scan(
        self,
        kind: str,
        target: str,
        on_progress: Callable[[guided.ScanProgress], None],
        *,
        may_send: bool,
    ) -> tuple[list[Find], guided.ScanReport]:
        """Call `require_scannable` first."""
        report = await guided.scan_place(kind, target, self._tables, on_progress, may_send=may_send)
        stays_silent = not may_send and kind != "ble"
        finds = [self._find(each, keys, stays_silent) for each, keys in report.devices.items()]
        return finds, report

    def reader(self, keys: Keys) -> Callable[[], Awaitable[Reading]]:
        """What takes one reading. Raises `InvalidFields` for a device that could not be added."""
        self.inventory.resolve(keys)
        return lambda: guided.preview(keys)

    def _find(self, device_id: str, keys: Keys, stays_silent: bool) -> Find:
        """A user who forbade the scan to transmit does not expect the device to do so either."""
        family = protocols.family(keys["protocol"])
        if stays_silent and family.driver.can_listen:
            return Find(device_id, {**keys, "listen_only": True}, family.manufacturer, False)
        would_send = stays_silent and not self.inventory.resolve(keys).endpoint.listen_only
        return Find(device_id, keys, family.manufacturer, would_send)

    def _extra_port(self, path: str) -> guided.LocalPort:
        wire, sessions = Endpoint("serial", path).identity, self.inventory.site.sessions
        users = [i for i, session in sessions.items() if session.device.endpoint.identity == wire]
        return guided.LocalPort("serial", path, Path(path).name, tuple(users))

    @property
    def _tables(self) -> guided.Tables:
        entries = {"devices": self.inventory.devices(), "banks": self.inventory.banks()}
        return {
            kind: {entry.id: dict(entry.keys) for entry in listed if not entry.problem}
            for kind, listed in entries.items()
        }


def require_scannable(kind: str, target: str) -> None:
    """Raises `InvalidFields`, under the key `kind`, for what is no port or address."""
    keys = {kind: target.strip()}
    if not keys[kind]:
        raise InvalidFields({kind: "Fill this in first."})
    if problems := unfit_texts(keys) or port_problems(keys):
        raise InvalidFields(problems)
    try:
        endpoint_to_scan(kind, target)
    except UsageError as error:
        raise InvalidFields({kind: str(error)}) from None


def drawing_named(name: str) -> WiringDrawing | None:
    drawings = (each for kind in get_args(LinkKind) for each in wiring_drawings(kind))
    return next((each for each in drawings if each.name == name), None)
