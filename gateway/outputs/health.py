"""How the gateway itself is doing."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from gateway import __version__
from gateway.model.battery import Battery
from gateway.outputs.mqtt.client import BrokerClient
from gateway.outputs.mqtt.destination import Destination
from gateway.store import Store


@dataclass(frozen=True)
class GatewayHealth:
    """The source of the `health` topic, `/healthz` and the gateway's own metrics."""

    id: str
    batteries: Mapping[str, Battery]
    store: Store
    destinations: list[Destination] = field(default_factory=list)
    started_at: float = field(default_factory=time.monotonic)

    @property
    def broker(self) -> BrokerClient:
        """The client of the broker under `[mqtt]`."""
        return self.destinations[0].client

    @property
    def buffered(self) -> int:
        return sum(destination.buffer.waiting for destination in self.destinations)

    @property
    def dropped(self) -> int:
        return sum(destination.buffer.dropped for destination in self.destinations)

    def as_payload(self) -> dict[str, Any]:
        packs = (battery for battery in self.batteries.values() if battery.link)
        return {
            "version": __version__,
            "uptime": int(time.monotonic() - self.started_at),
            "buffered": self.buffered,
            "dropped": self.dropped,
            "store_error": self.store.error,
            "devices": {pack.id: asdict(pack.health) for pack in packs},
        }
