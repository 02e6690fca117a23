"""What the owner is told about a pack that is not the device's own, with the fix."""

from gateway.config.layout import DeviceSpec
from gateway.model.identity import PackIdentity
from gateway.runtime.identity.ownership import Ownership, PackMatch

_MAX_OWNERS = 3


def about(match: PackMatch, device: DeviceSpec, own: PackIdentity, seen: PackIdentity) -> str:
    name, owner = device.id, _either(match.owners)
    adopt = f"adopt it with `bms-gateway settings {name} adopt`"
    if device.config.allow:
        adopt += f" or {name}/set/adopt"
    if device.config.allow and match.ownership is not Ownership.UNDECIDED:
        adopt += ", or press Adopt pack in Home Assistant"
    place = _place(device)
    if match.ownership is Ownership.FOREIGN:
        return (
            f"{name} is withheld, because the pack of {owner} answers at {place}: {seen}, where "
            f"{name} has {own}. {_fix(device)}; if the pack is to stay here, {adopt}"
        )
    if match.ownership is Ownership.UNKNOWN:
        return (
            f"an unknown pack answers at {place}: {seen}, where {name} has {own}. It is published, "
            f"but nothing is written to it; if it is the right one, {adopt}"
        )
    rival = f", and may be that of {owner}" if owner else ""
    return (
        f"{name} is withheld, because the pack at {place} has not said which it is{rival}. "
        f"Check the wiring; if it is the right one, {adopt}"
    )


def _either(owners: tuple[str, ...]) -> str:
    more = " or another like it" if len(owners) > _MAX_OWNERS else ""
    return " or ".join(owners[:_MAX_OWNERS]) + more


def _place(device: DeviceSpec) -> str:
    address = device.bus_address.shares_link and device.family.describe(device.bus_address)
    return f"{device.endpoint.target}, {address}" if address else device.endpoint.target


def _fix(device: DeviceSpec) -> str:
    if device.endpoint.kind == "ble":
        return "Correct the ble addresses in the configuration"
    hint = ", naming ports as scan prints them" if device.endpoint.kind == "serial" else ""
    return f"Swap the cables back, or correct the configuration{hint}"
