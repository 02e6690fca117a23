"""One broker, and everything that is sent to it or taken from it."""

import asyncio
from collections.abc import Callable, Mapping

from gateway.config import Config
from gateway.model.battery import Battery, Output
from gateway.model.command import Command
from gateway.outputs.homeassistant.discovery import Naming
from gateway.outputs.homeassistant.gateway_device import GatewayDevice
from gateway.outputs.homeassistant.output import HomeAssistant
from gateway.outputs.homeassistant.removal import DiscoveryRemover
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.cleanup import StaleTopicCleaner
from gateway.outputs.mqtt.client import BrokerClient
from gateway.outputs.mqtt.commands import CommandTopics
from gateway.outputs.mqtt.counters import EnergyCounters, RetainedCounters
from gateway.outputs.mqtt.payload_limit import PayloadLimitCheck
from gateway.outputs.mqtt.publisher import Publisher
from gateway.store import Store

SIGN_OFF_TIMEOUT = 0.8


class Destination:
    """A broker's client, outage buffer, publisher, discovery and command topics.

    Destinations share only the batteries and the state file, so one's outage delays no other.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        batteries: Mapping[str, Battery],
        *,
        meters: EnergyCounters,
        health: Callable[[], object],
        submit: Callable[[str, Command], None],
        refuse: Callable[[str, Command, str], None],
    ) -> None:
        self.client = client = BrokerClient(config.mqtt, config.gateway.id)
        self.buffer = OutageBuffer(client, store, config.buffer)
        cleaner = StaleTopicCleaner(client, batteries)
        parts: list[StaleTopicCleaner | HomeAssistant | Publisher] = [cleaner]
        discovery = config.homeassistant
        naming = Naming(discovery.prefix, client.root, config.gateway.id)
        client.listeners.append(
            RetainedCounters(client, meters, batteries, self.buffer.corrections)
        )
        if discovery.enabled:
            parts.append(HomeAssistant(discovery, naming, client, batteries, cleaner))
            client.listeners.append(GatewayDevice(client, naming, store, self.buffer))
        else:
            client.listeners.append(DiscoveryRemover(client, naming))
        publisher = Publisher(client, self.buffer, batteries, health)
        parts.append(publisher)
        store.on_trouble.append(publisher.on_health_changed)
        client.listeners += [*parts, self.buffer, PayloadLimitCheck(client)]
        CommandTopics(client, batteries, submit, refuse)
        self.outputs: list[Output] = [*parts]
        """To be notified in this order."""

    async def run(self) -> None:
        """Run until cancelled. Then publish `offline`, and save what the broker has not got."""
        tasks = [asyncio.create_task(part.run()) for part in (self.client, self.buffer)]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()  # only a bug ends one of them
        finally:
            await self.client.sign_off(SIGN_OFF_TIMEOUT)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self.buffer.close()
