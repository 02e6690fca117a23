"""Takes our devices out of Home Assistant once it has been turned off in the configuration."""

from gateway.outputs.homeassistant.discovery import Naming
from gateway.outputs.homeassistant.messages import config_topics
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener


class DiscoveryRemover(BrokerListener):
    """Clears our discovery topics, or Home Assistant would show old values as live."""

    def __init__(self, broker: BrokerClient, naming: Naming) -> None:
        self._broker = broker
        self._naming = naming

    async def prepare(self) -> None:
        if not (topics := await self._broker.fetch_retained([f"{self._broker.root}/+/ha/+"])):
            return
        battery_ids = {topic.split("/")[-3] for topic in topics}
        configs = [t for each in battery_ids for t in config_topics(self._naming, each, topics)]
        for topic in *configs, self._naming.config_topic(), *topics:
            self._broker.retain(topic, b"")
