"""The connection to a broker, with reconnection, retained topics and a heartbeat."""

import asyncio
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress

import aiomqtt
import paho.mqtt.client as paho

from gateway.backoff import MAX_DELAY, Backoff
from gateway.config.credentials import load_credentials
from gateway.config.schema import MqttConfig
from gateway.errors import BrokerError
from gateway.log import FaultLog, log
from gateway.outputs.mqtt.connection import Connection
from gateway.outputs.mqtt.instance import InstanceCheck

ONLINE, OFFLINE = b"online", b"offline"
_STABLE_AFTER = 2.0

Handler = Callable[[str, bytes, bool], None]
"""Takes a topic, its payload, and whether the broker replayed it from its retained store."""


class BrokerListener:
    """Is told when the connection to the broker begins and ends."""

    async def prepare(self) -> None:
        """Connected, but nothing has been published yet."""

    def on_connected(self) -> None: ...

    async def while_connected(self) -> None:
        """Cancelled when the connection ends."""

    def on_heartbeat_reply(self, asked_at: float) -> None:
        """The broker has everything that was sent before this time on the monotonic clock."""

    def on_disconnected(self) -> None: ...


class BrokerClient:
    """Stays connected to one broker, and sends the retained topics again on each connect."""

    def __init__(self, config: MqttConfig, gateway_id: str) -> None:
        self.url = config.url
        self.root = f"{config.base_topic}/{gateway_id}"
        self.listeners: list[BrokerListener] = []
        self.connection: Connection | None = None
        """Set while live messages may be sent."""
        self.error: str | None = None
        """Why there is no connection."""
        self._id = gateway_id
        self._client_id = f"bms-gateway-{self._id}-{zlib.crc32(self.root.encode()):08x}"
        self._credentials = load_credentials(config)
        self._heartbeat = config.heartbeat
        self._instance = InstanceCheck(self.root)
        self._open: Connection | None = None
        self._retained: dict[str, bytes] = {}
        self._handlers: dict[str, Handler] = {self._instance.topic: self._instance.on_message}
        self._fetched: dict[str, bytes] | None = None
        self._has_tried = asyncio.Event()
        self._faults = FaultLog()
        self._backoff = Backoff()

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        self._handlers[topic_filter] = handler

    def retain(self, topic: str, payload: bytes, *, qos: int = 1, again: bool = False) -> None:
        """Keep this on the broker, also if it comes back empty. An empty payload removes it."""
        if payload and not again and self._retained.get(topic) == payload:
            return
        self._retained[topic] = payload
        if connection := self.connection:
            self._send_retained(connection, topic, qos)

    def resend_retained(self) -> None:
        if connection := self.connection:
            # Availability comes last, so that nobody takes an old value for a live one.
            for topic in sorted(self._retained, key=lambda each: each.endswith("/availability")):
                self._send_retained(connection, topic, qos=1)
            connection.send(f"{self.root}/status", ONLINE, qos=1, retain=True)

    async def fetch_retained(self, filters: Sequence[str]) -> dict[str, bytes]:
        """What the broker holds. For use in `BrokerListener.prepare`."""
        fetched: dict[str, bytes] = {}
        self._fetched = fetched
        if self._open and filters:
            await self._open.listen(filters, qos=0)
            await self._open.stop_listening(filters)  # answered after the retained messages
        self._fetched = None
        return fetched

    async def run(self) -> None:
        while True:
            self._open = connection = self._new_connection()
            connected_at = float("inf")
            try:
                await connection.open(has_worked=self._instance.has_connected)
                connected_at = time.monotonic()
                await self._serve(connection)
            except* BrokerError as errors:
                self._report(str(errors.exceptions[0]))
            except* aiomqtt.MqttError:
                self._report(f"the connection to the broker at {self.url} was lost")
            except* Exception as bugs:  # noqa: BLE001 - logged with its traceback, then tried again
                self._faults.report("a bug ended the connection to the broker", bug=bugs)
            finally:
                self._drop(connection)
            if (lasted := time.monotonic() - connected_at) > 2 * MAX_DELAY:
                self._instance.forget_duplicate()  # it would have been back by now
            if lasted > _STABLE_AFTER and not self._instance.has_duplicate:
                self._backoff.reset()
            await asyncio.sleep(self._backoff.next_delay())

    async def wait_for_first_attempt(self, timeout: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_tried.wait(), timeout)

    async def sign_off(self, timeout: float) -> None:
        """Publish `offline`, since a clean goodbye sends no will. Cancel `run` afterwards."""
        if connection := self.connection:
            connection.send(f"{self.root}/status", OFFLINE, qos=1, retain=True)
            with suppress(BrokerError, aiomqtt.MqttError, TimeoutError):
                await asyncio.wait_for(self._send_heartbeat(connection), timeout)
                self._open = None  # nothing more is an error
                connection.say_goodbye()

    def _new_connection(self) -> Connection:
        return Connection(
            self.url,
            self._credentials,
            client_id=self._client_id,
            will=aiomqtt.Will(f"{self.root}/status", OFFLINE, qos=1, retain=True),
            heartbeat=self._heartbeat,
            on_message=self._dispatch,
        )

    async def _serve(self, connection: Connection) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(connection.watch())
            await self._check_instance(connection)
            for listener in self.listeners:
                await listener.prepare()
            for refused in await connection.listen(list(self._handlers), qos=1):
                self._faults.report(
                    f"the broker refused our subscription to {refused}, so nothing sent there "
                    "arrives; check its ACL"
                )
            self.connection, self.error = connection, None
            if not self._instance.has_duplicate:
                self._faults.ended(f"connected to the broker at {self.url} again")
            self._has_tried.set()
            self.resend_retained()
            for listener in self.listeners:
                listener.on_connected()
                tasks.create_task(listener.while_connected())
            while True:
                await asyncio.sleep(self._heartbeat)
                await self._send_heartbeat(connection)
                if not self._instance.token_was_echoed:  # a broker acknowledges what its ACL drops
                    self._faults.report(
                        f"the broker does not pass on what we publish under {self.root}/, or not "
                        "to us; check that its ACL fits mqtt.username and gateway.id"
                    )

    async def _check_instance(self, connection: Connection) -> None:
        instance = self._instance
        found = await self.fetch_retained([instance.topic])
        if not instance.has_connected:
            log.info(f"connected to the broker at {self.url}", topics=f"{self.root}/#")
            self._faults = FaultLog()
        instance.renew(found.get(instance.topic))
        if instance.has_duplicate:
            self._faults.report(
                f"a second gateway with the same id {self._id} is on this broker, and each "
                "disconnects the other; give each its own gateway.id"
            )
        connection.send(instance.topic, instance.token, qos=1, retain=True)

    async def _send_heartbeat(self, connection: Connection) -> None:
        asked_at = time.monotonic()
        await connection.stop_listening(["-"])  # a ping whose answer can be awaited
        for listener in self.listeners:
            listener.on_heartbeat_reply(asked_at)

    def _send_retained(self, connection: Connection, topic: str, qos: int) -> None:
        connection.send(topic, self._retained[topic], qos=qos, retain=True)
        if not self._retained[topic]:
            del self._retained[topic]

    def _dispatch(self, message: paho.MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        if self._fetched is not None:
            if message.retain:
                self._fetched[topic] = payload
            return
        for topic_filter, handler in self._handlers.items():
            if paho.topic_matches_sub(topic_filter, topic):
                try:
                    handler(topic, payload, message.retain)
                except Exception as bug:  # noqa: BLE001 - one message must not end the connection
                    self._faults.report("a bug stopped a message", bug=bug)

    def _report(self, error: str) -> None:
        if self._open:
            self.error = error
            self._faults.report(error)

    def _drop(self, connection: Connection) -> None:
        self.connection = self._open = self._fetched = None
        self._has_tried.set()
        connection.abort()
        for listener in self.listeners:
            listener.on_disconnected()
