"""How the gateway itself is doing."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from gateway import __version__
from gateway.model.battery import Battery
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.client import BrokerClient
from gateway.store import Store


@dataclass(frozen=True)
class GatewayHealth:
    """The source of the `health` topic, `/healthz` and the gateway's own metrics."""

    id: str
    batteries: Mapping[str, Battery]
    broker: BrokerClient
    buffer: OutageBuffer
    store: Store
    started_at: float = field(default_factory=time.monotonic)

    def as_payload(self) -> dict[str, Any]:
        packs = (battery for battery in self.batteries.values() if battery.link)
        return {
            "version": __version__,
            "uptime": int(time.monotonic() - self.started_at),
            "buffered": self.buffer.waiting,
            "dropped": self.buffer.dropped,
            "store_error": self.store.error,
            "devices": {pack.id: asdict(pack.health) for pack in packs},
        }
