"""The gateway's own device in Home Assistant."""

import asyncio
from typing import Any

from gateway import __version__
from gateway.outputs.encoding import encode
from gateway.outputs.homeassistant.controls import template
from gateway.outputs.homeassistant.discovery import ORIGIN, Components, Naming
from gateway.outputs.homeassistant.repeater import Repeater
from gateway.outputs.homeassistant.sensors import BINARY, DIAGNOSTIC
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener
from gateway.store import Store

REPEAT_EVERY = 60.0
EXPIRE_AFTER = 150


class GatewayDevice(BrokerListener):
    """Shows whether the gateway is connected and can save, and what waits in its buffer."""

    def __init__(
        self, broker: BrokerClient, naming: Naming, store: Store, buffer: OutageBuffer
    ) -> None:
        self._broker = broker
        self._store = store
        self._buffer = buffer
        # No battery's id begins with an underscore.
        self._topic = f"{naming.topic('_gateway')}/ha/health"
        self._shown: dict[str, Any] = {}
        self._repeater = Repeater(self._repeat)
        store.on_trouble.append(self._show)
        broker.retain(naming.config_topic(), _config(naming, self._topic))

    def on_announce(self) -> None:
        self._show()
        self._repeater.start()

    async def while_connected(self) -> None:
        while True:
            await asyncio.sleep(REPEAT_EVERY)
            self._broker.send_status(qos=0)
            self._show()

    def on_heartbeat_reply(self, asked_at: float) -> None:
        if self._values() != self._shown:
            self._show()

    def _repeat(self) -> None:
        self._show()
        if not self._broker.keeps_retained:
            self._broker.send_status()

    def _show(self) -> None:
        self._shown = self._values()
        self._broker.send(self._topic, encode(self._shown))

    def _values(self) -> dict[str, Any]:
        error = self._store.error
        return {
            "store_error": error is not None,
            "error": error and error.encode(errors="replace").decode(),  # a path may be no text
            "buffered": self._buffer.waiting,
            "dropped": self._buffer.dropped,
        }


def _config(naming: Naming, topic: str) -> bytes:
    status = f"{naming.root}/status"
    health: Components = {
        "store_error": BINARY
        | {
            "name": "Store error",
            "device_class": "problem",
            "json_attributes_topic": topic,
            "json_attributes_template": "{{ {'error': value_json.error} | tojson }}",
        },
        "buffered": {"name": "Buffered messages", "state_class": "measurement"},
        "dropped": {"name": "Dropped messages", "state_class": "total_increasing"},
    }
    components: Components = {
        key: {
            "platform": "sensor",
            "state_topic": topic,
            "value_template": template(key),
            "availability_topic": status,
            "expire_after": EXPIRE_AFTER,
            **options,
        }
        for key, options in health.items()
    }
    components["status"] = {
        "platform": "binary_sensor",
        "name": "Connected",
        "device_class": "connectivity",
        "state_topic": status,
        "payload_on": "online",
        "payload_off": "offline",
        "off_delay": EXPIRE_AFTER,  # a broker that lost power with us has sent no last will
    }
    for key, options in components.items():
        # Three underscores, so that no battery's entity can have this id.
        options.update(DIAGNOSTIC, unique_id=f"{naming.device_id()}___{key}")
    device = {
        "identifiers": [naming.device_id()],
        "name": f"BMS gateway {naming.gateway_id}",
        "model": "bms-gateway",
        "sw_version": __version__,
    }
    return encode({"device": device, "origin": ORIGIN, "components": components})
