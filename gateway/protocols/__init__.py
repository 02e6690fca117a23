"""The BMS families. Each is one folder, and one line in the registry below."""

from collections.abc import Iterable
from importlib import import_module
from typing import cast

from gateway.errors import UsageError, suggestion
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message
from gateway.protocols.base.own_keys import OwnKey

__all__ = ["Message", "decode"]

# A family is imported only when it is used, which keeps the daemon small.
REGISTRY = {
    "seplos-ble": "seplos.ble",
    "seplos-rs485": "seplos.rs485",
    "jk": "jk",
    "jk-ble": "jk.ble",
    "jk-modbus": "jk.modbus",
    "pace": "pace",
    "pylontech": "pylontech",
    "bwbm": "bwbm",
    "topbms": "topbms",
    "seplos-v3": "seplos_v3",
    "inverter-can": "inverter_can",
    "aiobmsble": "aiobmsble",
}

# Short names for a make that speaks one protocol over Bluetooth and another on a wire.
_ALIASES = {"seplos": ("seplos-ble", "seplos-rs485"), "jk": ("jk-ble", "jk")}

PROTOCOLS = tuple(dict.fromkeys([*_ALIASES, *REGISTRY]))


def candidates(protocol: str) -> list[Family]:
    """The families that a name can mean, the Bluetooth one first."""
    return [_load(name) for name in _meanings(protocol)]


def family(protocol: str, *, ble: bool = False) -> Family:
    return _load(_meanings(protocol)[0 if ble else -1])


def _meanings(protocol: str) -> tuple[str, ...]:
    if protocol not in PROTOCOLS:
        raise UsageError(f"there is no protocol {protocol!r}{suggestion(protocol, PROTOCOLS)}")
    return _ALIASES.get(protocol, (protocol,))


def _load(name: str) -> Family:
    return cast("Family", import_module(f"{__name__}.{REGISTRY[name]}.family").FAMILY)


def families() -> list[Family]:
    return [family(name) for name in REGISTRY]


def own_keys() -> list[OwnKey]:
    """The configuration keys of all families, without importing their code."""
    packages = (import_module(f"{__name__}.{package}") for package in REGISTRY.values())
    return [key for package in packages for key in getattr(package, "KEYS", ())]


def decode(protocol: str, data: bytes | Iterable[bytes]) -> list[Message]:
    """Every frame in a byte stream, damaged ones included.

    The stream may come in pieces. For CAN, each piece is one frame: four bytes of id, then data.
    """
    pieces = [data] if isinstance(data, bytes) else list(data)
    attempts = [list(each.decode(pieces)) for each in candidates(protocol)]
    return max(attempts, key=lambda found: (sum(not m.problem for m in found), len(found)))
