"""One broker, and everything that is sent to it or taken from it."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.config import Config
from gateway.config.schema import BrokerConfig, HomeAssistantConfig
from gateway.model.battery import Battery, Output
from gateway.model.command import MQTT, Command, Origin
from gateway.outputs.homeassistant.discovery import Naming
from gateway.outputs.homeassistant.gateway_device import GatewayDevice
from gateway.outputs.homeassistant.output import HomeAssistant
from gateway.outputs.homeassistant.removal import DiscoveryRemover
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.cleanup import StaleTopicCleaner
from gateway.outputs.mqtt.client import BrokerClient, BrokerLocator
from gateway.outputs.mqtt.commands import CommandTopics
from gateway.outputs.mqtt.corrections import Corrections
from gateway.outputs.mqtt.counters import EnergyCounters, RetainedCounters
from gateway.outputs.mqtt.payload_limit import PayloadLimitCheck
from gateway.outputs.mqtt.publisher import Publisher
from gateway.store import Store

SIGN_OFF_TIMEOUT = 0.8


@dataclass(frozen=True, kw_only=True)
class SiteAccess:
    """What all destinations share: the site's batteries and state, and the way in for commands."""

    store: Store
    batteries: Mapping[str, Battery]
    meters: EnergyCounters
    health: Callable[["Destination"], object]
    submit: Callable[[str, Command], None]
    refuse: Callable[[str, Command, str], None]
    corrections: Corrections = field(default_factory=Corrections)


@dataclass(frozen=True, kw_only=True)
class BrokerRole:
    """All that differs between the site's own broker and the uplink."""

    broker: BrokerConfig
    origin: Origin
    buffer_store: Store
    discovery: HomeAssistantConfig
    discovery_node: str | None = None
    state_qos: int = 0
    copies_counters: bool = False
    locate: BrokerLocator | None = None


class Destination:
    """A broker's client, outage buffer, publisher, discovery and command topics.

    Destinations share nothing that can wait or fill up, so one's outage delays no other.
    """

    def __init__(self, config: Config, site: SiteAccess, role: BrokerRole) -> None:
        self.name = role.origin.name
        self.origin = role.origin
        self.client = client = BrokerClient(role.broker, config.gateway.id, role.locate)
        self._role = role
        self._has_own_store = role.buffer_store is not site.store
        interval, buffer = role.broker.interval, config.buffer
        if interval >= buffer.interval:  # thinning twice would lose readings to jitter
            buffer = buffer.model_copy(update={"interval": 0})
        self.buffer = OutageBuffer(
            client, role.buffer_store, buffer, site.corrections, state_qos=role.state_qos
        )
        cleaner = StaleTopicCleaner(client, site.batteries)
        parts: list[StaleTopicCleaner | HomeAssistant | Publisher] = [cleaner]
        naming = Naming(role.discovery.prefix, client.root, config.gateway.id, role.discovery_node)
        if role.copies_counters:
            client.listeners.append(
                RetainedCounters(client, site.meters, site.batteries, site.corrections)
            )
        if role.discovery.enabled:
            parts.append(
                HomeAssistant(role.discovery, naming, client, site.batteries, cleaner, role.origin)
            )
            client.listeners.append(GatewayDevice(client, naming, site.store, self.buffer))
        else:
            client.listeners.append(DiscoveryRemover(client, naming))
        self.publisher = Publisher(
            client, self.buffer, site.batteries, lambda: site.health(self), role.origin, interval
        )
        parts.append(self.publisher)
        for store in {site.store, role.buffer_store}:
            store.on_trouble.append(self.publisher.on_health_changed)
        client.listeners += [*parts, self.buffer, PayloadLimitCheck(client)]
        commands = CommandTopics(client, site.batteries, role.origin, site.submit, site.refuse)
        self.outputs: list[Output] = [*parts, commands]
        """To be notified in this order."""

    def as_payload(self) -> dict[str, Any]:
        """This broker's part of `health`."""
        return {
            "url": str(self.client.url) if self.client.is_located else None,
            "connected": self.client.connection is not None,
            "error": self.client.error,
            "buffered": self.buffer.waiting,
            "dropped": self.buffer.dropped,
            "store_error": self._role.buffer_store.error,
            "interval": self._role.broker.interval,
        }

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
            if self._has_own_store:
                await self._role.buffer_store.close()


def make_destinations(
    config: Config, site: SiteAccess, locate_broker: BrokerLocator | None = None
) -> list[Destination]:
    """The broker under `[mqtt]`, and then the uplink if there is one.

    `locate_broker` gives the first one's url and login, where the configuration cannot know them.
    """
    local = Destination(config, site, _local_role(config, site.store, locate_broker))
    if not config.uplink.is_on:
        return [local]
    uplink = Destination(config, site, _uplink_role(config))
    # Not the other way round, or a flapping broker at the site would use up a metered link.
    uplink.client.on_change.append(local.publisher.on_health_changed)
    return [local, uplink]


def _local_role(config: Config, store: Store, locate: BrokerLocator | None) -> BrokerRole:
    return BrokerRole(
        broker=config.mqtt,
        origin=MQTT,
        buffer_store=store,
        discovery=config.homeassistant,
        copies_counters=True,
        locate=locate,
    )


def _uplink_role(config: Config) -> BrokerRole:
    """The uplink keeps no copy of the counters, since whoever wrote one could change them."""
    uplink, discovery = config.uplink, config.homeassistant
    no_faster = {
        "enabled": uplink.homeassistant,
        "interval": max(discovery.interval, uplink.interval),
        "detail_interval": max(discovery.detail_interval, uplink.interval),
    }
    return BrokerRole(
        broker=uplink,
        origin=Origin("uplink", MQTT.advice, frozenset(uplink.allow), "uplink.allow"),
        # A file of its own, so that a long outage of one broker pushes out nothing of the other's.
        buffer_store=Store(config.gateway.uplink_file),
        discovery=discovery.model_copy(update=no_faster),
        discovery_node=config.gateway.id,  # a level of its own, which one ACL pattern can match
        state_qos=1,
    )
