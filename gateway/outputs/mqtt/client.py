"""The connection to a broker, with reconnection, retained topics and a heartbeat."""

import asyncio
import math
import time
import zlib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.matcher import MQTTMatcher

from gateway.backoff import MAX_DELAY, Backoff
from gateway.config.credentials import Credentials
from gateway.config.schema import BrokerConfig
from gateway.errors import BrokerError, UsageError
from gateway.log import FaultLog, log
from gateway.outputs.mqtt.connection import Connection
from gateway.outputs.mqtt.heartbeat import HeartbeatTimer
from gateway.outputs.mqtt.instance import InstanceCheck
from gateway.outputs.mqtt.limit_finder import LimitFinder
from gateway.outputs.mqtt.limits import BrokerLimits
from gateway.outputs.mqtt.login import BrokerLogin

ONLINE, OFFLINE = b"online", b"offline"
_STABLE_AFTER = 2.0

Handler = Callable[[str, bytes, bool], None]
"""Takes a topic, its payload, and whether the broker replayed it from its retained store."""
BrokerLocator = Callable[[], Awaitable[BrokerConfig]]
"""Gives the url and the login to use, or raises `BrokerError` while none is known."""


class BrokerListener:
    """Is told when the connection to the broker begins and ends."""

    async def prepare(self) -> None:
        """Connected, but nothing has been published yet."""

    def on_announce(self) -> None:
        """The retained topics are being sent again, and availability is about to follow."""

    def on_connected(self) -> None: ...

    def on_payload_limit(self) -> None:
        """`BrokerClient.max_payload` has changed while connected."""

    async def while_connected(self) -> None:
        """Cancelled when the connection ends."""

    def on_heartbeat_reply(self, asked_at: float) -> None:
        """The broker has everything that was sent before this time on the monotonic clock."""

    def on_disconnected(self) -> None: ...


class BrokerClient:
    """Stays connected to one broker, and sends the retained topics again on each connect."""

    def __init__(
        self, config: BrokerConfig, gateway_id: str, locate: BrokerLocator | None = None
    ) -> None:
        """`locate` is asked before each attempt. The topics and the heartbeat stay `config`'s."""
        self.is_located = locate is None
        """Whether `url` is known to be the broker's."""
        self.root = f"{config.base_topic}/{gateway_id}"
        self.listeners: list[BrokerListener] = []
        self.on_change: list[Callable[[], None]] = []
        """Each is called when the connection begins, or `error` changes."""
        self.connection: Connection | None = None
        """Set while live messages may be sent."""
        self.error: str | None = None
        """Why there is no connection."""
        self.heartbeat_timer = HeartbeatTimer()
        self.instance = InstanceCheck(self.root)
        self.payload_limit = math.inf
        """The size above which the broker was found to drop payloads."""
        self._id = gateway_id
        self._table = config.table
        self._heartbeat = config.heartbeat
        self._locate = locate
        self._use(config)
        self._credentials: Credentials
        """Those of the current attempt to connect."""
        self._status = ONLINE
        self._open: Connection | None = None
        self._retained: dict[str, bytes] = {}
        self._handlers: dict[str, list[Handler]] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._fetched: dict[str, bytes] | None = None
        self._has_tried = asyncio.Event()
        self._faults = FaultLog(broker=config.table)
        self._connection_faults = FaultLog()
        self._backoff = Backoff()
        self.subscribe(self.instance.topic, self.instance.on_message)

    @property
    def keeps_retained(self) -> bool:
        return self._finder.limits.retain

    def max_payload(self, topic: str) -> float:
        return min(self.payload_limit, self._finder.limits.max_payload(topic))

    def set_payload_limit(self, limit: float) -> None:
        if limit != self.payload_limit:
            self.payload_limit = limit
            for listener in self.listeners:
                listener.on_payload_limit()

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        self._handlers.setdefault(topic_filter, []).append(handler)
        self._matcher[topic_filter] = self._handlers[topic_filter]

    def send(self, topic: str, payload: bytes, *, qos: int = 0) -> None:
        """Publish what matters only now. Without a connection it is dropped."""
        if connection := self.connection:
            connection.send(topic, payload, qos=qos)

    def retain(self, topic: str, payload: bytes, *, again: bool = False) -> bool:
        """Keep this on the broker, also if it comes back empty, and say whether it is new.

        An empty payload removes it.
        """
        if payload and not again and self._retained.get(topic) == payload:
            return False
        self._retained[topic] = payload
        if connection := self.connection:
            self._send_retained(connection, topic)
        return True

    def announce(self) -> None:
        """Send the retained topics again, availability last, so no old value passes for live."""
        if connection := self.connection:
            availability = [topic for topic in self._retained if topic.endswith("/availability")]
            for topic in [each for each in self._retained if not each.endswith("/availability")]:
                self._send_retained(connection, topic)
            for listener in self.listeners:
                listener.on_announce()
            for topic in availability:
                self._send_retained(connection, topic)
            self.send_status()

    def repeat(self, topic: str) -> None:
        """Send a retained topic again, if there is one."""
        if (connection := self.connection) and topic in self._retained:
            self._send_retained(connection, topic)

    def send_status(self, qos: int = 1) -> None:
        if connection := self.connection:
            connection.send(f"{self.root}/status", self._status, qos=qos, retain=True)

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
            connected_at = math.inf
            try:
                await self._update_location()
                self._credentials = await self._login.credentials()
                connection = await self._finder.connect(self._connect)
                connected_at = time.monotonic()
                await self._serve(connection)
            except* BrokerError as errors:
                self._report(str(errors.exceptions[0]))
            except* aiomqtt.MqttError:
                self._report(f"the connection to the broker at {self.url} was lost")
            except* Exception as bugs:  # noqa: BLE001 - logged with its traceback, then tried again
                self._faults.report("a bug ended the connection to the broker", bug=bugs)
            finally:
                self._drop()
            if (lasted := time.monotonic() - connected_at) > 2 * MAX_DELAY:
                self.instance.forget_duplicate()  # it would have been back by now
            if lasted > _STABLE_AFTER and not self.instance.has_duplicate:
                self._backoff.reset()
            await asyncio.sleep(self._backoff.next_delay())

    async def wait_for_first_attempt(self, timeout: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_tried.wait(), timeout)

    async def sign_off(self, timeout: float) -> None:
        """Publish `offline`, since a clean goodbye sends no will. Cancel `run` afterwards."""
        if connection := self.connection:
            self._status = OFFLINE
            self.send_status()
            with suppress(BrokerError, aiomqtt.MqttError, TimeoutError):
                await asyncio.wait_for(self._send_heartbeat(connection), timeout)
                connection.say_goodbye()

    def _use(self, location: BrokerConfig) -> None:
        self._login = BrokerLogin(location)
        self._location, self.url = location, location.url
        self._finder = LimitFinder(self.url, self._new_connection)

    def _new_connection(self, **options: Any) -> Connection:
        return Connection(
            self.url,
            self._credentials,
            client_id=f"bms-gateway-{self._id}-{zlib.crc32(self.root.encode()):08x}",
            heartbeat=self._heartbeat,
            table=self._table,
            faults=self._connection_faults,
            **options,
        )

    async def _update_location(self) -> None:
        if self._locate and (location := await self._locate()) != self._location:
            try:
                self._use(location)
            except UsageError as error:
                raise BrokerError(str(error)) from None
        self.is_located = True

    async def _connect(self, limits: BrokerLimits) -> Connection:
        will = aiomqtt.Will(f"{self.root}/status", OFFLINE, limits.max_qos, limits.retain)
        connection = self._new_connection(will=will, on_message=self._dispatch, limits=limits)
        await connection.open(has_worked=self.instance.has_connected)
        self._open = connection
        return connection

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
            self.connection = connection
            self._set_error(None)
            if not self.instance.has_duplicate:
                self._faults.ended(f"connected to the broker at {self.url} again")
            self._has_tried.set()
            self.announce()
            for listener in self.listeners:
                listener.on_connected()
                tasks.create_task(listener.while_connected())
            while True:
                interval = min(self._heartbeat, self._finder.limits.max_keepalive / 2)
                await self.heartbeat_timer.wait(interval)
                await self._send_heartbeat(connection)
                self._finder.note_working()
                if not self.instance.token_was_echoed:  # a broker acknowledges what its ACL drops
                    self._faults.report(
                        f"the broker does not pass on what we publish under {self.root}/, or not "
                        f"to us; check that its ACL fits {self._table}.username and gateway.id"
                    )

    async def _check_instance(self, connection: Connection) -> None:
        instance = self.instance
        found = await self.fetch_retained([instance.topic])
        if not instance.has_connected:
            log.info(f"connected to the broker at {self.url}", topics=f"{self.root}/#")
            self._faults = FaultLog(broker=self._table)
        instance.renew(found.get(instance.topic))
        if instance.has_duplicate:
            self._faults.report(
                f"a second gateway with the same id {self._id} is on this broker, and each "
                "disconnects the other; give each its own gateway.id"
            )
        if not self.keeps_retained:  # the token then comes back only to a subscriber
            await connection.listen([instance.topic], qos=1)
        connection.send(instance.topic, instance.token, qos=1, retain=True)

    async def _send_heartbeat(self, connection: Connection) -> None:
        asked_at = time.monotonic()
        await connection.ping()
        for listener in self.listeners:
            listener.on_heartbeat_reply(asked_at)

    def _send_retained(self, connection: Connection, topic: str) -> None:
        connection.send(topic, self._retained[topic], qos=1, retain=True)
        if not self._retained[topic]:
            del self._retained[topic]

    def _dispatch(self, message: paho.MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        if self._fetched is not None and message.retain:
            self._fetched[topic] = payload
            return
        for handlers in self._matcher.iter_match(topic):
            for handler in handlers:
                try:
                    handler(topic, payload, message.retain)
                except Exception as bug:  # noqa: BLE001 - one message must not end the connection
                    self._faults.report("a bug stopped a message", bug=bug)

    def _report(self, error: str) -> None:
        if self._status == ONLINE:  # nothing is an error once we have signed off
            self._set_error(error)
            self._faults.report(error)

    def _set_error(self, error: str | None) -> None:
        if error is None or error != self.error:
            self.error = error
            for listener in self.on_change:
                listener()

    def _drop(self) -> None:
        if self._open:
            self._open.abort()
            self._finder.note_ended(self._open, is_explained=self.instance.has_duplicate)
        self.connection = self._open = self._fetched = None
        self._has_tried.set()
        for listener in self.listeners:
            listener.on_disconnected()
