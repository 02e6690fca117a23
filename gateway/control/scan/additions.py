"""Turns the devices that a scan found into tables that can be appended to a configuration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from gateway import protocols
from gateway.config import parse_config
from gateway.config.layout import DeviceSpec, group_by_link
from gateway.control.scan.findings import DeviceTable
from gateway.errors import UsageError


@dataclass
class Additions:
    """The devices that a configuration lacks, by free ids, and notes on those left out."""

    devices: dict[str, DeviceTable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def additions(found: Sequence[DeviceTable], tables: Mapping[str, Any]) -> Additions:
    """`tables` is the configuration as read from TOML. It need not be valid."""
    configured, banks = (_table(tables.get(name)) for name in ("devices", "banks"))
    specs = configured_devices(tables)
    result, new = Additions(), []
    for device in found:
        if note := _why_left_out(device, specs, configured):
            result.notes.append(note)
        else:
            new.append(device)
    makes, taken = [_make(device) for device in new], {*configured, *banks}
    for make, device in zip(makes, new, strict=True):
        ids = _ids(make, is_alone=makes.count(make) == 1, taken=taken)
        device_id = next(each for each in ids if each not in result.devices)
        result.devices[device_id] = device
    return result


def configured_devices(tables: Mapping[str, Any]) -> dict[str, DeviceSpec]:
    """The devices that are valid each by itself, by id."""
    configured = _table(tables.get("devices"))
    return {device_id: spec for device_id, keys in configured.items() if (spec := _spec(keys))}


def _why_left_out(
    device: DeviceTable, specs: Mapping[str, DeviceSpec], configured: Mapping[str, Any]
) -> str | None:
    if not (ours := _spec(device)):
        return None
    place = ours.endpoint.target
    if ours.family.addresses and ours.endpoint.kind != "ble":
        place += f", address {ours.bus_address.address}"
    on_the_link = {i: s for i, s in specs.items() if s.endpoint.identity == ours.endpoint.identity}
    for device_id, theirs in on_the_link.items():
        if theirs.family is ours.family and ours.family.clash(ours.bus_address, theirs.bus_address):
            return f"{place}: already configured, as devices.{device_id}"
    try:
        together = {device_id: configured[device_id] for device_id in on_the_link}
        parse_config({"devices": together | {next(_ids("found", True, {*together})): device}})
    except UsageError as error:
        return f"{place}: a {ours.family.name} pack is left out, since {error}"
    return None


def _spec(keys: object) -> DeviceSpec | None:
    try:
        [[spec]] = group_by_link(parse_config({"devices": {"device": keys}}))
    except UsageError:
        return None
    return spec


def _make(device: DeviceTable) -> str:
    """A protocol that many makes speak gives no name for the pack."""
    protocol = str(device["protocol"])
    make = protocol if protocols.family(protocol).manufacturer else "battery"
    return str(device.get("model", make)).partition("-")[0]


def _ids(make: str, is_alone: bool, taken: set[str]) -> Iterator[str]:
    """The free ids for a make: its name, if the pack is the only one, and then numbered ones."""
    if is_alone and not any(each == make or each.startswith(f"{make}-") for each in taken):
        yield make
    numbered = (f"{make}-{number}" for number in count(2 if make in taken else 1))
    yield from (each for each in numbered if each not in taken)


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
