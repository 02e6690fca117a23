"""How the gateway itself is doing."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from gateway import __version__
from gateway.model.battery import Battery
from gateway.outputs.mqtt.buffer import Backlog
from gateway.outputs.mqtt.client import Broker
from gateway.store import Store


@dataclass(frozen=True)
class GatewayHealth:
    id: str
    batteries: Mapping[str, Battery]
    broker: Broker
    backlog: Backlog
    store: Store
    started_at: float = field(default_factory=time.monotonic)

    def as_payload(self) -> dict[str, Any]:
        packs = (battery for battery in self.batteries.values() if battery.link)
        return {
            "version": __version__,
            "uptime": int(time.monotonic() - self.started_at),
            "buffered": self.backlog.waiting,
            "dropped": self.backlog.dropped,
            "store_error": self.store.error,
            "devices": {pack.id: asdict(pack.health) for pack in packs},
        }
