"""The locks that a site holds on its devices."""

from collections.abc import Sequence
from contextlib import ExitStack

from gateway.config.layout import DeviceSpec, can_filters
from gateway.links.lock import device_lock

Links = Sequence[Sequence[DeviceSpec]]
"""Devices, grouped by the link that they share."""


class SiteLocks:
    """Holds a lock for each link, or on a CAN interface for each id, as devices come and go."""

    def __init__(self) -> None:
        self._held: dict[str, ExitStack] = {}

    def acquire(self, links: Links, open_already: Links = ()) -> None:
        """Hold these too, or raise `DeviceHeld`."""
        open_wires = {devices[0].endpoint.identity for devices in open_already}
        for devices in links:
            endpoint = devices[0].endpoint
            for name in _names(devices) - self._held.keys():
                lock = ExitStack()
                lock.enter_context(device_lock(name, endpoint.target))
                self._held[name] = lock
            if endpoint.identity not in {endpoint.name, *open_wires}:
                with device_lock(endpoint.identity, endpoint.target):
                    pass  # the link holds this one whenever it is open

    def keep_only(self, links: Links) -> None:
        for name in self._held.keys() - {name for devices in links for name in _names(devices)}:
            self._held.pop(name).close()


def _names(devices: Sequence[DeviceSpec]) -> set[str]:
    return devices[0].endpoint.lock_names(can_filters(devices))
