"""Publishes readings, events, results and health on our topics."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict

from gateway.model import Reading
from gateway.model.battery import Battery, Event, Output
from gateway.model.command import Origin, Query, Result
from gateway.model.incident import Incident
from gateway.model.reading import HistoryRecord
from gateway.outputs.encoding import encode
from gateway.outputs.mqtt.active_alarms import ActiveAlarms
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.client import OFFLINE, ONLINE, BrokerClient, BrokerListener
from gateway.outputs.mqtt.pace import StatePace
from gateway.store.outbox import QueuedMessage

HEALTH_EVERY = 60.0
_QUERIES = frozenset(Query)


class Publisher(Output, BrokerListener):
    """The output that turns what happens to batteries into MQTT messages."""

    def __init__(
        self,
        broker: BrokerClient,
        buffer: OutageBuffer,
        batteries: Mapping[str, Battery],
        health: Callable[[], object],
        origin: Origin,
        interval: float,
    ) -> None:
        """`origin` is that of this broker's commands, and `interval` the pace of `state`."""
        self._origin = origin
        self._pace = StatePace(interval)
        self._alarms: dict[str, ActiveAlarms] = {}
        self._broker = broker
        self._buffer = buffer
        self._health = health
        self._health_changed = asyncio.Event()
        for battery in batteries.values():
            self.on_availability(battery)
            self.on_info(battery)

    async def while_connected(self) -> None:
        while connection := self._broker.connection:
            self._health_changed.clear()
            connection.send(f"{self._broker.root}/health", encode(self._health()))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._health_changed.wait(), HEALTH_EVERY)

    def on_health_changed(self) -> None:
        self._health_changed.set()

    def on_disconnected(self) -> None:
        self._pace.note_disconnected()

    def on_removed(self, battery: Battery) -> None:
        self._pace.forget(battery.id)
        self._buffer.forget(battery.id)
        self._alarms.pop(battery.id, None)

    def on_availability(self, battery: Battery) -> None:
        if self._broker.connection:
            self._pace.forget(battery.id)
        if not battery.reading:  # it has just been added or edited
            self._alarms.pop(battery.id, None)
        topic = f"{self._broker.root}/{battery.id}/availability"
        self._broker.retain(topic, ONLINE if battery.online else OFFLINE)

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        if self._pace.admits(battery.id, reading, is_live=self._broker.connection is not None):
            self._buffer.send_reading(battery.id, encode(reading.as_payload()))
        before = self._alarms.get(battery.id)
        active = (before or ActiveAlarms()).after(reading)
        if active is not before and active != before:
            self._alarms[battery.id] = active
            self._broker.retain(f"{self._broker.root}/{battery.id}/alarms", encode(asdict(active)))

    def on_info(self, battery: Battery) -> None:
        if battery.info:
            info = {"protocol": battery.protocol, "name": battery.name} | battery.info.as_payload()
            self._broker.retain(f"{self._broker.root}/{battery.id}/info", encode(info), again=True)

    def on_settings(self, battery: Battery) -> None:
        topic = f"{self._broker.root}/{battery.id}/settings"
        self._broker.retain(topic, encode(battery.settings), again=True)

    def on_cells(self, battery: Battery) -> None:
        if battery.cells:
            topic = f"{self._broker.root}/{battery.id}/cells"
            self._broker.retain(topic, encode(battery.cells.as_payload()))

    def on_event(self, battery: Battery, event: Event) -> None:
        self._buffer.send_notice(QueuedMessage(f"{battery.id}/event", encode(event.as_payload())))

    def on_incident(self, device_id: str, incident: Incident) -> None:
        payload = encode(incident.as_payload())
        self._buffer.send_notice(QueuedMessage(f"{device_id}/incident", payload))

    def on_history(self, battery: Battery, record: HistoryRecord, origin: Origin) -> None:
        if origin is self._origin:
            payload = encode(record.as_payload())
            self._buffer.send_notice(QueuedMessage(f"{battery.id}/history", payload))

    def on_result(self, device_id: str, result: Result) -> None:
        # The command line has an origin of its own, under the name of the broker that it uses.
        is_tools_write = result.origin.name == self._origin.name and result.command not in _QUERIES
        if not (result.origin is self._origin or is_tools_write):
            return
        # A result repeats what a sender wrote, which may be more than orjson takes.
        payload = json.dumps(result.as_payload(), separators=(",", ":")).encode()
        self._buffer.send_notice(QueuedMessage(f"{device_id}/result", payload))
