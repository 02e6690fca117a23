"""Opens each of python-can's interfaces in the way that it needs."""

import re
from collections.abc import Collection
from typing import Any

import can

from gateway.errors import LinkError, UsageError, suggestion
from gateway.links.can_frame import CanFilter
from gateway.links.endpoint import Endpoint

_SOCKETCAND_CHANNEL = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?/([\w.-]+)", re.ASCII)
_SOCKETCAND_PORT = 29536
# The other interfaces have no such mode, or like SocketCAN take it from the system.
LISTEN_ONLY_OPTIONS: dict[str, dict[str, Any]] = {
    "slcan": {"listen_only": True},
    "seeedstudio": {"operation_mode": "silent"},
    "pcan": {"state": can.BusState.PASSIVE},
    "systec": {"state": can.BusState.PASSIVE},
    "kvaser": {"driver_mode": False},
}
RATE_SET_BY_SYSTEM = {"socketcan", "socketcand"}


def check_channel(interface: str, channel: str) -> None:
    """Raise `UsageError`, beginning with the key at fault, if this channel could never open."""
    if interface not in can.VALID_INTERFACES:
        nearest = suggestion(interface, sorted(can.VALID_INTERFACES))
        raise UsageError(f"can_interface is no interface of python-can{nearest}")
    if interface == "gs_usb":
        raise UsageError(
            "can_interface cannot be gs_usb, since Linux has its own driver for such an adapter; "
            'use can_interface = "socketcan" and can = "can0".'
        )
    if interface == "socketcan" and channel.startswith("/"):
        raise UsageError('can is a path; add can_interface = "slcan" for such a stick.')
    if interface == "socketcand":
        _socketcand_address(channel)


def why_acknowledging(endpoint: Endpoint) -> str | None:
    """What the owner should know of an adapter that the gateway cannot put in listen-only mode."""
    if endpoint.via in LISTEN_ONLY_OPTIONS:
        return None
    if endpoint.via not in RATE_SET_BY_SYSTEM:
        return (
            f"no frame is sent, but {endpoint.via} has no listen-only mode, and acknowledges frames"
        )
    name = endpoint.target.rpartition("/")[2]
    return (
        f"no frame is sent, but {name} acknowledges frames unless the system brings it up with "
        f"listen-only on, as LISTEN_ONLY=on does for bms-can@{name}"
    )


def open_bus(endpoint: Endpoint, filters: Collection[CanFilter]) -> can.BusABC:
    """Blocks. It applies no filter; that is the `CanReader`'s job."""
    interface = endpoint.via or "socketcan"
    options = dict(LISTEN_ONLY_OPTIONS.get(interface, {})) if endpoint.listen_only else {}
    match interface:
        case "socketcand":
            from gateway.links.socketcand import SocketcandBus

            return SocketcandBus(*_socketcand_address(endpoint.target))
        case "seeedstudio":
            from can.interfaces.seeedstudio import SeeedBus

            if endpoint.speed not in SeeedBus.BITRATE:
                raise LinkError(f"a seeedstudio adapter has no bit rate of {endpoint.speed}")
            is_extended = any(each.is_extended for each in filters)
            options["frame_type"] = "EXT" if is_extended else "STD"
    return can.Bus(
        endpoint.target, interface, bitrate=endpoint.speed, ignore_config=True, **options
    )


def _socketcand_address(channel: str) -> tuple[str, int, str]:
    found = _SOCKETCAND_CHANNEL.fullmatch(channel)
    if not found or not 0 < (port := int(found[2] or _SOCKETCAND_PORT)) < 65536:
        raise UsageError(
            f'can must name the socketcand server and its bus: "host:{_SOCKETCAND_PORT}/can0".'
        )
    return found[1].strip("[]"), port, found[3]
