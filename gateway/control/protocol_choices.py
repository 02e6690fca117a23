"""The protocols as a form offers them, with what it must ask for each."""

from typing import Any

from gateway import protocols
from gateway.links.endpoint import LinkKind
from gateway.protocols.base.family import Family


def protocol_choices() -> list[dict[str, Any]]:
    return [_choice(family) for family in protocols.families()]


def _choice(family: Family) -> dict[str, Any]:
    return {
        "name": family.name,
        "manufacturer": family.manufacturer,
        "links": family.links,
        "addresses": {kind: _address_range(family, kind) for kind in family.links},
        "own_keys": [
            {"name": key.name, "help": key.help, "is_secret": key.is_secret}
            for key in family.own_keys
        ],
    }


def _address_range(family: Family, kind: LinkKind) -> dict[str, int] | None:
    over_bluetooth = family.ble_addresses if kind == "ble" else ()
    if not (allowed := over_bluetooth or family.addresses):
        return None
    default = (over_bluetooth or family.usual_addresses)[0]
    return {"low": min(allowed), "high": max(allowed), "default": default}
