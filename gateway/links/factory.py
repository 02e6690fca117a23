"""Makes the link for an endpoint. Each kind costs memory, so it is imported only if it is used."""

from collections.abc import Collection

from gateway.links.can_frame import CanFilter
from gateway.links.endpoint import Endpoint, Gatt
from gateway.links.link import Link


def make_link(
    endpoint: Endpoint, gatt: Gatt | None = None, can_filters: Collection[CanFilter] = ()
) -> Link:
    match endpoint.kind:
        case "serial":
            from gateway.links.serial import SerialLink

            return SerialLink(endpoint)
        case "tcp":
            from gateway.links.tcp import TcpLink

            return TcpLink(endpoint)
        case "can":
            from gateway.links.can import CanLink

            return CanLink(endpoint, can_filters)
        case "ble":
            from gateway.links.ble import BleLink

            if not gatt:
                raise ValueError("a Bluetooth link needs its characteristics")
            return BleLink(endpoint, gatt)
