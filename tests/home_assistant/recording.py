"""One battery's device in Home Assistant, with a broker that only records."""

import asyncio
import json
import math
import time

from gateway.config.schema import HomeAssistantConfig
from gateway.model.battery import Battery
from gateway.outputs.homeassistant.device import DiscoveredDevice
from gateway.outputs.homeassistant.discovery import Naming


class RecordedPack:
    """Counts a change whenever a value differs from its last, as Home Assistant does."""

    connection = keeps_retained = True

    def __init__(self, battery=None, *, limit=math.inf, **config):
        self.changes, self.values, self.sent_at = 0, {}, {}
        self.retained, self.configs, self.limit = {}, [], limit
        self.battery = battery or Battery("pack", "Pack", "jk", 10)
        self.battery.online = True
        naming = Naming("ha", "bms/home", "home")
        self.device = DiscoveredDevice(
            self.battery, self.battery.controls, self, naming, HomeAssistantConfig(**config)
        )

    def max_payload(self, topic):
        return self.limit

    def retain(self, topic, payload):
        is_new, self.retained[topic] = self.retained.get(topic) != payload, payload
        if is_new and topic.endswith("/config"):
            self.configs.append(json.loads(payload)["components"])
        return is_new

    def send(self, topic, payload, qos=0):
        values, pace = json.loads(payload), topic.rpartition("/")[2]
        self.changes += len(values.items() - self.values.get(pace, {}).items())
        self.values[pace] = values
        self.sent_at.setdefault(pace, []).append(time.monotonic())

    async def show(self, reading, times=1, every=1):
        for _ in range(times):
            await asyncio.sleep(every)
            self.battery.reading = reading
            self.device.show(reading)

    @property
    def messages(self):
        return [payload for topic, payload in self.retained.items() if topic.endswith("/config")]

    @property
    def entities(self):
        parts = (json.loads(message)["components"] for message in self.messages)
        return {key: options for part in parts for key, options in part.items()}

    @property
    def removed(self):
        return {key for config in self.configs for key in config if "unique_id" not in config[key]}

    def restarted(self, **options):
        """The same pack in the next run of the gateway."""
        later = RecordedPack(Battery("pack", "Pack", "jk", 10), **options)
        later.device.inherit(self.messages)
        return later
