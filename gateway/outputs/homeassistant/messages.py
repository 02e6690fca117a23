"""Publishes a battery's entities in discovery messages that fit the broker."""

import math
from collections.abc import Mapping, Sequence

from gateway.model.battery import Battery
from gateway.outputs.homeassistant.discovery import (
    Components,
    Naming,
    battery_config,
    components_in,
)
from gateway.outputs.mqtt.client import BrokerClient

PART_COUNT = "discovery"
"""The retained topic under `ha/` that tells the next run how many messages there are."""
MAX_PARTS = 200
# Left free in each message, so that a longer name or model makes no entity move.
_SPARE_BYTES = 400
_MIN_USEFUL_LIMIT = 1500


class DiscoveryMessages:
    """One message for a battery, or several parts where the broker limits their size.

    An entity stays in its part, since Home Assistant takes one in another part for a duplicate.
    """

    def __init__(self, battery: Battery, broker: BrokerClient, naming: Naming) -> None:
        self._battery = battery
        self._broker = broker
        self._naming = naming
        self._parts: list[Components] = [{}]

    @property
    def declared(self) -> Components:
        return {key: options for part in self._parts for key, options in part.items()}

    def inherit(self, configs: Sequence[bytes]) -> None:
        """Take over the messages of an earlier run. Until there is a reading they stay as is."""
        self._parts = [components_in(config) for config in configs]
        for number, config in enumerate(configs):
            if config and not self._battery.reading:
                self._broker.retain(self._topic(number), config)
        self._retain_count()

    def configs(self) -> list[bytes]:
        """The messages as they stand on the broker."""
        return [self._config(part, {}) if part else b"" for part in self._parts]

    def publish(self, components: Components) -> bool:
        """Declare these entities and remove the others. Says whether a message has changed."""
        old_parts, self._parts, has_changed = self._parts, self._arrange(components), False
        for number, part in enumerate(self._parts):
            old_part = old_parts[number] if number < len(old_parts) else {}
            if removed := {key: each for key, each in old_part.items() if key not in components}:
                self._broker.retain(self._topic(number), self._config(part, removed))
                if not self._broker.connection:  # they are omitted once the removal has gone out
                    part.update(removed)
                    continue
            has_changed |= self._broker.retain(self._topic(number), self._config(part, {}))
        self._retain_count()
        return has_changed

    def _arrange(self, components: Components) -> list[Components]:
        parts = [
            {key: components[key] for key in part if key in components} for part in self._parts
        ]
        limit = self._broker.max_payload(self._topic(MAX_PARTS))
        if limit < _MIN_USEFUL_LIMIT:
            limit = math.inf  # the client names each message that is too large
        for part in parts:
            while limit < math.inf and len(part) > 1 and len(self._config(part, {})) > limit:
                part.popitem()
        placed = {key for part in parts for key in part}
        for key, options in components.items():
            if key not in placed:
                if not self._fits(parts[-1] | {key: options}, limit):
                    parts.append({})
                parts[-1][key] = options
        return parts

    def _fits(self, part: Components, limit: float) -> bool:
        if limit == math.inf or len(part) == 1:
            return True
        return len(self._config(part, {})) <= limit - _SPARE_BYTES

    def _retain_count(self) -> None:
        topic = f"{self._naming.topic(self._battery.id)}/ha/{PART_COUNT}"
        self._broker.retain(topic, str(len(self._parts)).encode())

    def _config(self, part: Components, removed: Components) -> bytes:
        return battery_config(self._naming, self._battery, part, removed)

    def _topic(self, number: int) -> str:
        return self._naming.config_topic(self._battery.id, number)


def config_topics(naming: Naming, battery_id: str, retained: Mapping[str, bytes]) -> list[str]:
    """The topics of an earlier run's messages, by what it has retained under `ha/`."""
    count = retained.get(f"{naming.topic(battery_id)}/ha/{PART_COUNT}", b"")[:9]
    parts = min(int(count), MAX_PARTS) if count.isdigit() else 1
    return [naming.config_topic(battery_id, number) for number in range(max(1, parts))]
