"""Turns a place that a user has named into the endpoint to scan."""

from gateway.config.types import bluetooth_address, host_and_port
from gateway.errors import UsageError, suggestion
from gateway.links.endpoint import Endpoint

_KINDS = ("serial", "tcp", "can", "ble")


def endpoint_to_scan(
    kind: str,
    target: str,
    *,
    via: str | None = None,
    bitrate: int | None = None,
    listen_only: bool = False,
) -> Endpoint:
    """On Bluetooth, an empty target means every pack in range.

    Raises `UsageError`, beginning with the key at fault.
    """
    target, via = target.strip(), (via or "").strip().lower() or None
    if kind not in _KINDS:
        raise UsageError(f"kind cannot be {kind[:40]!r}{suggestion(kind, _KINDS)}")
    if not target.isprintable() or not (target or kind == "ble"):
        raise UsageError(f"{kind} must name a port, in printable characters.")
    try:
        if kind == "ble":
            return Endpoint("ble", target and bluetooth_address(target), via=via)
        if kind == "tcp":
            return Endpoint("tcp", "{}:{}".format(*host_and_port(target)), listen_only=listen_only)
    except ValueError as error:
        raise UsageError(f"{kind} {error}.") from None
    if kind == "serial":
        return Endpoint("serial", target, listen_only=listen_only)
    from gateway.links.can_adapters import check_channel

    interface = via or ("slcan" if "/" in target else "socketcan")
    check_channel(interface, target)
    return Endpoint("can", target, bitrate, interface, listen_only)
