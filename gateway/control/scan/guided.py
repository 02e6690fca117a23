"""The scan in steps, for a front end inside the running daemon, such as the web page.

`tables` is always the whole configuration as plain TOML tables. What one of its devices uses is
never opened. To cancel a step, cancel its task: its links are closed before the task ends.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from gateway.config import parse_config
from gateway.config.layout import DeviceSpec, group_by_link
from gateway.control.scan.additions import additions, configured_devices
from gateway.control.scan.endpoints import endpoint_to_scan
from gateway.control.scan.everything import MAX_SECONDS, scan_link
from gateway.control.scan.findings import DeviceTable, Findings, opened
from gateway.control.scan.ports import can_interfaces, serial_ports
from gateway.control.scan.wiring import WiringDrawing, wiring_drawings
from gateway.errors import DeviceError, FrameError, NoReply
from gateway.links.endpoint import Endpoint, LinkKind
from gateway.links.lock import device_lock
from gateway.model import Reading
from gateway.model.battery import Health

Tables = Mapping[str, Any]

_PROGRESS_EVERY = 1.0
_queues = WeakKeyDictionary[asyncio.AbstractEventLoop, defaultdict[str, asyncio.Lock]]()


@dataclass(frozen=True)
class LocalPort:
    """A serial port or a CAN interface of this machine."""

    kind: LinkKind
    target: str
    description: str
    used_by: tuple[str, ...]
    """The ids of the configured devices on it."""


@dataclass(frozen=True)
class NearbyPack:
    """A Bluetooth device that advertises like a BMS. Only a scan confirms the `protocol`."""

    address: str
    name: str | None
    rssi: int
    protocol: str
    used_by: tuple[str, ...]


@dataclass(frozen=True)
class ScanProgress:
    step: str
    fraction: float
    """The part of the time limit that has passed, and 1 at the end."""
    found: int


@dataclass(frozen=True)
class ScanReport:
    devices: dict[str, DeviceTable]
    """The configuration keys of each new pack, under an id that is free."""
    notes: list[str]
    diagnosis: str | None
    """Why there are no `devices`, and what to try."""
    drawings: list[WiringDrawing] = field(default_factory=list)
    """How such a link is wired, if no pack has answered on it."""


async def list_ports(tables: Tables) -> list[LocalPort]:
    """It opens none of them."""
    ports: list[tuple[LinkKind, str, str]] = [
        ("serial", path, words) for path, words in (await asyncio.to_thread(serial_ports)).items()
    ]
    ports += [("can", name, "") for name in can_interfaces()]
    return [
        LocalPort(kind, target, words, _users(Endpoint(kind, target), tables))
        for kind, target, words in ports
    ]


async def list_nearby(tables: Tables, adapter: str | None = None) -> list[NearbyPack]:
    """It connects to none of them. Raises `LinkError` if Bluetooth cannot be used."""
    from gateway.control.scan.ble import survey
    from gateway.control.scan.ble_matches import candidates

    packs = []
    for sighting in await survey(adapter):
        if matches := candidates(sighting):
            address, advertisement = sighting[0].address, sighting[1]
            protocol, users = matches[0].family.name, _users(Endpoint("ble", address), tables)
            packs.append(
                NearbyPack(address, advertisement.local_name, advertisement.rssi, protocol, users)
            )
    return packs


async def scan_place(
    kind: str,
    target: str,
    tables: Tables,
    on_progress: Callable[[ScanProgress], None] | None = None,
    *,
    via: str | None = None,
    may_send: bool = False,
) -> ScanReport:
    """Scan one port, converter, CAN bus or Bluetooth pack, or with no target all packs in range.

    Until the user has agreed (`may_send`), a wire or a CAN bus is only listened to.
    Raises `UsageError` for a kind or a target that cannot be. All else is in the report.
    """
    endpoint = endpoint_to_scan(kind, target, via=via, listen_only=not may_send)
    if users := _users(endpoint, tables):
        in_use = f"{endpoint.target} is in use by {', '.join(users)}, so it was left alone"
        return ScanReport({}, [], f"{in_use}; add a further pack on it by its address")
    findings = Findings(endpoint.target or "Bluetooth")
    progress = _ProgressReporter(findings, on_progress or (lambda _: None))
    findings.show_progress = progress.begin_step
    in_use_by_others = {spec.endpoint.target for spec in configured_devices(tables).values()}
    async with _queue_for(endpoint):
        ticking = asyncio.create_task(progress.keep_reporting())
        try:
            await scan_link(endpoint, findings, in_use_by_others)
        finally:
            ticking.cancel()
    progress.report(fraction=1)
    new = additions(findings.devices, tables)
    notes = [*findings.notes, *new.notes]
    if new.devices:
        return ScanReport(new.devices, notes, None)
    drawings = [] if findings.devices else wiring_drawings(endpoint.kind)
    return ScanReport({}, [], "\n".join(notes) or "no battery was found", drawings)


async def preview(keys: Mapping[str, Any]) -> Reading:
    """One reading of a device that is not configured yet. It cannot write.

    Raises `GatewayError`, also if a running device holds the link.
    """
    [[device]] = group_by_link(parse_config({"devices": {"new": dict(keys)}}))
    async with _queue_for(device.endpoint):
        try:
            async with asyncio.timeout(MAX_SECONDS):
                return await _read_once(device)
        except TimeoutError:
            raise DeviceError(f"no reading came within {MAX_SECONDS:.0f} s") from None


async def _read_once(device: DeviceSpec) -> Reading:
    endpoint, family, bus_address = device.endpoint, device.family, device.bus_address
    name = min(endpoint.lock_names(family.can_filters(bus_address)))
    with device_lock(name, endpoint.target):
        async with opened(family.link(endpoint, [bus_address])) as link:
            driver = family.driver(bus_address, Health())
            driver.attach(link)
            with suppress(NoReply, FrameError):  # replies get lost
                return await driver.read()
            return await driver.read()


class _ProgressReporter:
    """Reports each step, and the passing time during a long one."""

    def __init__(self, findings: Findings, on_progress: Callable[[ScanProgress], None]) -> None:
        self._findings = findings
        self._on_progress = on_progress
        self._step = "starting"
        self._began_at = time.monotonic()

    def begin_step(self, step: str) -> None:
        self._step = step
        self.report(min(1, (time.monotonic() - self._began_at) / MAX_SECONDS))

    def report(self, fraction: float) -> None:
        self._on_progress(ScanProgress(self._step, fraction, len(self._findings.devices)))

    async def keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(_PROGRESS_EVERY)
            self.begin_step(self._step)


def _users(endpoint: Endpoint, tables: Tables) -> tuple[str, ...]:
    devices = configured_devices(tables).items()
    return tuple(i for i, device in devices if device.endpoint.identity == endpoint.identity)


def _queue_for(endpoint: Endpoint) -> asyncio.Lock:
    """Scans and previews of one link wait for each other, where its lock would refuse them."""
    by_link = _queues.setdefault(asyncio.get_running_loop(), defaultdict(asyncio.Lock))
    return by_link[endpoint.identity]
