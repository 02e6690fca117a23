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
    def uplink(self) -> Destination | None:
        return self.destinations[1] if len(self.destinations) > 1 else None

    @property
    def buffered(self) -> int:
        return self.destinations[0].buffer.waiting

    @property
    def dropped(self) -> int:
        return self.destinations[0].buffer.dropped

    def as_payload(self, destination: Destination | None = None) -> dict[str, Any]:
        """`buffered` and `dropped` are those of the destination that it is for, or of `[mqtt]`."""
        buffer = (destination or self.destinations[0]).buffer
        packs = (battery for battery in self.batteries.values() if battery.link)
        return {
            "version": __version__,
            "uptime": int(time.monotonic() - self.started_at),
            "buffered": buffer.waiting,
            "dropped": buffer.dropped,
            "store_error": self.store.error,
            "broker": self.destinations[0].as_payload(),
            "uplink": self.uplink.as_payload() if self.uplink else None,
            "devices": {pack.id: asdict(pack.health) for pack in packs},
        }
