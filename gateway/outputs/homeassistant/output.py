"""Keeps Home Assistant's devices in step with the batteries."""

from collections.abc import Mapping

from gateway.config import Config
from gateway.model import Reading
from gateway.model.battery import Battery, Output
from gateway.model.command import Result
from gateway.model.quantities import Pace
from gateway.outputs.homeassistant.device import DiscoveredDevice
from gateway.outputs.homeassistant.discovery import RESULT, Naming, gateway_config
from gateway.outputs.mqtt.cleanup import StaleTopicCleaner
from gateway.outputs.mqtt.client import ONLINE, BrokerClient, BrokerListener


class HomeAssistant(Output, BrokerListener):
    """Publishes discovery and entity states for every battery.

    It must be notified before availability is published, so that fresh values arrive first.
    """

    def __init__(
        self,
        config: Config,
        broker: BrokerClient,
        batteries: Mapping[str, Battery],
        cleaner: StaleTopicCleaner,
    ) -> None:
        self._config = config.homeassistant
        self._naming = Naming(self._config.prefix, broker.root, config.gateway.id)
        self._broker = broker
        self._batteries = batteries
        self._cleaner = cleaner
        self._devices: dict[str, DiscoveredDevice] = {}
        self._earlier: dict[str, bytes] = {}
        """Discovery messages of an earlier run, by battery, that no device has taken over."""
        self._has_looked = False
        cleaner.on_removed.append(self._remove)
        broker.retain(self._naming.config_topic(), gateway_config(self._naming))
        broker.subscribe(f"{self._config.prefix}/status", self._on_status)

    async def prepare(self) -> None:
        if not self._has_looked:
            ids = [*self._batteries, *self._cleaner.ids]
            topics = {self._naming.config_topic(battery_id): battery_id for battery_id in ids}
            found = await self._broker.fetch_retained(list(topics))
            self._earlier = {topics[topic]: found[topic] for topic in found.keys() & topics.keys()}
            self._has_looked = True
        for battery in self._batteries.values():
            self._device(battery)

    def on_connected(self) -> None:
        for device in self._devices.values():
            device.declare()

    def on_availability(self, battery: Battery) -> None:
        if battery.online and battery.reading:
            self._device(battery).show(battery.reading, at_once=True)

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        self._device(battery).show(reading)

    def on_info(self, battery: Battery) -> None:
        self._device(battery).declare()

    def on_settings(self, battery: Battery) -> None:
        self._device(battery).declare()

    def on_result(self, device_id: str, result: Result) -> None:
        if device := self._devices.get(device_id):
            device.show_result(result)

    def _device(self, battery: Battery) -> DiscoveredDevice:
        if not (device := self._devices.get(battery.id)):
            device = DiscoveredDevice(battery, self._broker, self._naming, self._config)
            self._devices[battery.id] = device
        if config := self._earlier.pop(battery.id, None):
            device.inherit(config)
        return device

    def _remove(self, battery_id: str) -> None:
        if self._earlier.pop(battery_id, None):  # it warns of a device that it does not know
            self._broker.retain(self._naming.config_topic(battery_id), b"")
        for name in *Pace, RESULT:
            self._broker.retain(f"{self._naming.topic(battery_id)}/ha/{name}", b"")

    def _on_status(self, _topic: str, payload: bytes, is_replay: bool) -> None:
        if payload == ONLINE and not is_replay:
            self._broker.resend_retained()
