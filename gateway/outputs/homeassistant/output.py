"""Keeps Home Assistant's devices in step with the batteries."""

from collections.abc import Mapping

from gateway.config.schema import HomeAssistantConfig
from gateway.model import Reading
from gateway.model.battery import Battery, Output
from gateway.model.command import Origin, Result
from gateway.model.quantities import Pace
from gateway.outputs.homeassistant.device import DiscoveredDevice
from gateway.outputs.homeassistant.discovery import RESULT, Naming
from gateway.outputs.homeassistant.messages import PART_COUNT, config_topics
from gateway.outputs.mqtt.cleanup import StaleTopicCleaner
from gateway.outputs.mqtt.client import ONLINE, BrokerClient, BrokerListener

_NO_VALUES = b"{}"


class HomeAssistant(Output, BrokerListener):
    """Publishes discovery and entity states for every battery.

    It must be notified before availability is published, so that fresh values arrive first.
    """

    def __init__(
        self,
        config: HomeAssistantConfig,
        naming: Naming,
        broker: BrokerClient,
        batteries: Mapping[str, Battery],
        cleaner: StaleTopicCleaner,
        origin: Origin,
    ) -> None:
        self._origin = origin
        self._config = config
        self._naming = naming
        self._broker = broker
        self._batteries = batteries
        self._cleaner = cleaner
        self._devices: dict[str, DiscoveredDevice] = {}
        self._earlier: dict[str, list[bytes]] = {}
        """Discovery messages of an earlier run, by battery, that no device has taken over."""
        self._retained_states: list[str] = []
        """State topics on which an earlier release has retained values."""
        self._has_looked = False
        cleaner.on_cleared.append(self._remove)
        broker.subscribe(f"{config.prefix}/status", self._on_status)

    async def prepare(self) -> None:
        if not self._has_looked:
            await self._fetch_earlier_run()
            self._has_looked = True
        for battery in self._batteries.values():
            self._device(battery).declare()  # the broker's limits may have changed

    def on_announce(self) -> None:
        while self._retained_states and (connection := self._broker.connection):
            # Clearing it would send an empty payload, on which every entity logs an error.
            connection.send(self._retained_states.pop(), _NO_VALUES, qos=1, retain=True)
        for device in self._devices.values():
            device.announce()

    def on_payload_limit(self) -> None:
        self.on_connected()

    def on_connected(self) -> None:
        for device in self._devices.values():
            device.declare()

    def on_availability(self, battery: Battery) -> None:
        if battery.online and battery.reading:
            self._device(battery).show(battery.reading, at_once=True)
        elif not battery.reading:  # it has just been added or edited
            self._device(battery).declare()

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        self._device(battery).show(reading)

    def on_info(self, battery: Battery) -> None:
        self._device(battery).declare()

    def on_settings(self, battery: Battery) -> None:
        self._device(battery).declare()

    def on_cells(self, battery: Battery) -> None:
        self._device(battery).show_cells()

    def on_result(self, device_id: str, result: Result) -> None:
        if result.origin is self._origin and (device := self._devices.get(device_id)):
            device.show_result(result)

    async def _fetch_earlier_run(self) -> None:
        ours = await self._broker.fetch_retained([f"{self._broker.root}/+/ha/+"])
        ids = [*self._batteries, *self._cleaner.ids]
        topics = {each: config_topics(self._naming, each, ours) for each in ids}
        found = await self._broker.fetch_retained([t for each in topics.values() for t in each])
        for battery_id, parts in topics.items():
            if found.keys() & parts:
                self._earlier[battery_id] = [found.get(topic, b"") for topic in parts]
        states = (f"{self._naming.topic(each)}/ha/{pace}" for each in ids for pace in Pace)
        self._retained_states = [t for t in states if ours.get(t, _NO_VALUES) != _NO_VALUES]

    def _device(self, battery: Battery) -> DiscoveredDevice:
        if (device := self._devices.get(battery.id)) and not device.is_of(battery):  # was edited
            self._earlier[battery.id], device = device.stop(), None
        if not device:
            offered = [each for each in battery.controls if self._origin.may_write(each.access)]
            device = DiscoveredDevice(
                battery,
                offered,
                self._broker,
                self._naming,
                self._config,
                may_command=self._origin.allow != frozenset(),
            )
            self._devices[battery.id] = device
        if configs := self._earlier.pop(battery.id, None):
            device.inherit(configs)
        return device

    def _remove(self, battery_id: str) -> None:
        if device := self._devices.pop(battery_id, None):
            self._earlier[battery_id] = device.stop()
        for part, config in enumerate(self._earlier.pop(battery_id, [])):
            if config:  # Home Assistant warns of a device that it does not know
                self._broker.retain(self._naming.config_topic(battery_id, part), b"")
        for name in *Pace, RESULT, PART_COUNT:
            self._broker.retain(f"{self._naming.topic(battery_id)}/ha/{name}", b"")

    def _on_status(self, _topic: str, payload: bytes, is_replay: bool) -> None:
        if payload == ONLINE and not is_replay:
            self._broker.announce()
