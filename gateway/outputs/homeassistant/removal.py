"""Takes our devices out of Home Assistant once it has been turned off in the configuration."""

from gateway.config import Config
from gateway.outputs.homeassistant.discovery import Naming
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener


class DiscoveryRemover(BrokerListener):
    """Clears our discovery topics, or Home Assistant would show old values as live."""

    def __init__(self, config: Config, broker: BrokerClient) -> None:
        self._broker = broker
        self._naming = Naming(config.homeassistant.prefix, broker.root, config.gateway.id)

    async def prepare(self) -> None:
        if not (topics := await self._broker.fetch_retained([f"{self._broker.root}/+/ha/+"])):
            return
        battery_ids = {topic.split("/")[-3] for topic in topics}
        for topic in *map(self._naming.config_topic, [*battery_ids, None]), *topics:
            self._broker.retain(topic, b"")
