"""Works out which devices share which link, and refuses what cannot work together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast, get_args

from gateway import protocols
from gateway.config.schema import Config, DeviceConfig
from gateway.errors import UsageError, suggestion
from gateway.links.can_frame import CanFilter
from gateway.links.endpoint import Endpoint, LinkKind
from gateway.model.battery import BANK_SUFFIX
from gateway.protocols.base.driver import BusAddress, Mode
from gateway.protocols.base.family import Family

MAX_ON_A_WIRE = 16
_KINDS: tuple[LinkKind, ...] = get_args(LinkKind)
_ONLY_FOR = {
    "adapter": ["ble"],
    "keep_connected": ["ble"],
    "baudrate": ["serial", "tcp"],
    "can_interface": ["can"],
    "bitrate": ["can"],
}


@dataclass(frozen=True)
class DeviceSpec:
    """One `[devices.ID]` table, with its family, link and address worked out."""

    id: str
    config: DeviceConfig
    family: Family
    endpoint: Endpoint
    bus_address: BusAddress
    round: float = 0
    """How long it should take to read every pack on its wire once."""

    @property
    def name(self) -> str:
        return self.config.name or self.id

    @property
    def stale_after(self) -> float:
        wanted = self.config.stale_after or (30 if self.endpoint.kind == "ble" else 10)
        shared_round = self.round if self.bus_address.shares_link else 0
        return max(wanted, 3 * self.config.interval, 3 * shared_round)


def group_by_link(config: Config) -> list[list[DeviceSpec]]:
    """The devices, grouped by link."""
    _check_ids(config)
    links: dict[str, list[DeviceSpec]] = {}
    for device_id, entry in config.devices.items():
        device = _resolve(device_id, entry)
        links.setdefault(device.endpoint.identity, []).append(device)
    return [_shared(devices) for devices in links.values()]


def can_filters(devices: Sequence[DeviceSpec]) -> list[CanFilter]:
    return [each for device in devices for each in device.family.can_filters(device.bus_address)]


def _resolve(device_id: str, entry: DeviceConfig) -> DeviceSpec:
    table = f"devices.{device_id}"
    kinds = [kind for kind in _KINDS if getattr(entry, kind)]
    if len(kinds) != 1:
        has = f", but has {' and '.join(kinds)}" if kinds else ""
        raise UsageError(f"{table} needs exactly one of ble, serial, tcp and can{has}.")
    [kind] = kinds
    family = protocols.family(entry.protocol, ble=kind == "ble")
    if kind not in family.links:
        usable = " or ".join(family.links)
        raise UsageError(f"{table}.{kind} cannot carry {entry.protocol}; use {usable}.")
    for key in sorted(entry.model_fields_set):
        if kind not in _ONLY_FOR.get(key, _KINDS):
            raise UsageError(f"{table}.{key} has no meaning with {kind}; remove it.")
    bus_address = BusAddress(_address(table, kind, entry, family), _own_keys(table, entry, family))
    try:
        family.check(bus_address)
    except UsageError as error:
        raise UsageError(f"{table}.{error}") from None
    if entry.listen_only and (kind == "ble" or not family.driver.can_listen):
        raise UsageError(f"{table}.listen_only would give no readings, as this BMS must be asked.")
    listen_only = family.mode is Mode.LISTENING if entry.listen_only is None else entry.listen_only
    endpoint = replace(_endpoint(table, kind, entry, family), listen_only=listen_only)
    return DeviceSpec(device_id, entry, family, endpoint, bus_address)


def _address(table: str, kind: LinkKind, entry: DeviceConfig, family: Family) -> int:
    over_bluetooth = family.ble_addresses if kind == "ble" else ()
    if entry.address is None:
        return (over_bluetooth or family.usual_addresses)[0]
    if not (allowed := over_bluetooth or family.addresses):
        raise UsageError(f"{table}.address has no meaning for {family.name}; remove it.")
    if entry.address not in allowed:
        raise UsageError(f"{table}.address must be from {min(allowed)} to {max(allowed)}.")
    return entry.address


def _own_keys(table: str, entry: DeviceConfig, family: Family) -> dict[str, object]:
    given = [key for key in protocols.own_keys() if key.name in entry.model_fields_set]
    if foreign := next((key for key in given if key not in family.own_keys), None):
        raise UsageError(f"{table}.{foreign.name} has no meaning for {family.name}; remove it.")
    return {key.name: getattr(entry, key.name) for key in given}


def _endpoint(table: str, kind: LinkKind, entry: DeviceConfig, family: Family) -> Endpoint:
    target = cast("str", getattr(entry, kind))
    if kind == "ble":
        adapter = entry.adapter and entry.adapter.lower()
        return Endpoint(kind, target, via=adapter, keep_connected=entry.keep_connected)
    if kind == "can":
        from gateway.links.can_adapters import check_channel

        try:
            check_channel(interface := entry.can_interface.lower(), target)
        except UsageError as error:
            raise UsageError(f"{table}.{error}") from None
        bitrate = entry.bitrate if "bitrate" in entry.model_fields_set else family.bitrates[0]
        return Endpoint(kind, target, bitrate, interface)
    return Endpoint(kind, target, entry.baudrate or family.baudrates[0])


def _shared(devices: Sequence[DeviceSpec]) -> list[DeviceSpec]:
    for first, second in combinations(devices, 2):
        if clash := _clash(first, second):
            both = f"devices.{first.id} and devices.{second.id}"
            raise UsageError(f"{both} share {first.endpoint.target}, but {clash}.")
    if len(devices) > MAX_ON_A_WIRE and (endpoint := devices[0].endpoint).kind != "can":
        raise UsageError(f"more than {MAX_ON_A_WIRE} devices share {endpoint}; add a second port.")
    seconds = sum(d.family.seconds_per_reading(d.endpoint.speed) for d in devices)
    return [
        replace(d, bus_address=replace(d.bus_address, shares_link=len(devices) > 1), round=seconds)
        for d in devices
    ]


def _clash(first: DeviceSpec, second: DeviceSpec) -> str | None:
    ours, theirs = first.endpoint, second.endpoint
    if ours.keep_connected != theirs.keep_connected:
        return "only one of them lets the link go; give them the same keep_connected"
    if ours.kind == "ble":
        return _clash_over_bluetooth(first, second)
    if ours.kind != theirs.kind or ours.via != theirs.via:
        return "they use it as different kinds of link; give each its own port"
    if ours.listen_only != theirs.listen_only or _cannot_send(first) != _cannot_send(second):
        return "only one of them is to transmit nothing; give them the same listen_only"
    if ours.kind == "can" and ours.speed != theirs.speed:
        return "a bus has one bit rate; give them the same bitrate"
    if ours.kind != "can" and (clash := _clash_on_a_wire(first, second)):
        return clash
    if first.family is second.family:
        return first.family.clash(first.bus_address, second.bus_address)
    return None


def _cannot_send(device: DeviceSpec) -> bool:
    return device.endpoint.listen_only or device.family.mode is Mode.LISTENING


def _clash_over_bluetooth(first: DeviceSpec, second: DeviceSpec) -> str | None:
    if first.family is not second.family or not first.family.ble_addresses:
        return "a Bluetooth address is one pack; give each its own ble address"
    if first.endpoint != replace(second.endpoint, target=first.endpoint.target):
        return "they share its connection; give them the same Bluetooth keys, such as adapter"
    return first.family.clash(first.bus_address, second.bus_address)


def _clash_on_a_wire(first: DeviceSpec, second: DeviceSpec) -> str | None:
    for family in first.family, second.family:
        if not family.addresses:
            return f"every {family.name} pack answers every request; give each its own port"
    # A converter's rate is set in the converter, so only a stated one can clash.
    ours, theirs = first.endpoint, second.endpoint
    stated = ours.kind == "serial" or (first.config.baudrate and second.config.baudrate)
    if stated and ours.speed != theirs.speed:
        return f"at {ours.speed} and {theirs.speed} baud; give them the same baudrate"
    return None


def _check_ids(config: Config) -> None:
    for table, ids in ("devices", config.devices), ("banks", config.banks):
        if reserved := next((each for each in ids if each.endswith(BANK_SUFFIX)), None):
            raise UsageError(f"{table}.{reserved}: ids ending in _bank are reserved; rename it.")
    for bank_id, bank in config.banks.items():
        if bank_id in config.devices:
            raise UsageError(f"banks.{bank_id} has the id of a device; rename one of them.")
        if not bank.members or len(set(bank.members)) < len(bank.members):
            raise UsageError(f"banks.{bank_id}.members must name each of its packs once.")
        for member in bank.members:
            if member not in config.devices:
                nearest = suggestion(member, config.devices)
                raise UsageError(f"banks.{bank_id}.members: {member!r} is no device{nearest}")
