"""Stays subscribed to all sites, and hands their messages to the view and the collector.

Both use one connection, since a login on the central broker serves only one.
"""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import aiomqtt
import paho.mqtt.client as paho

from gateway.backoff import Backoff
from gateway.config.credentials import load_credentials
from gateway.config.schema import BrokerConfig
from gateway.errors import BrokerError
from gateway.fleet.connection import FleetConnection, collector_id, is_view_only
from gateway.fleet.line_protocol import line_of
from gateway.fleet.payloads import BadMessage, PassedOver, SiteMessage
from gateway.fleet.sites import Fleet
from gateway.log import FaultLog, log
from gateway.outputs.mqtt.diagnosis import ConnectRejected

if TYPE_CHECKING:
    from gateway.fleet.collector import Collector

HEARTBEAT = 10.0
SIGN_OFF_TIMEOUT = 1.5
_STABLE_AFTER = 5.0
_STORED_KINDS = ("state", "backfill", "event")
_GATEWAY_ITSELF = "_gateway"
_STATE = "+/+/state"
_PRESENCE = ("+/status", "+/+/availability")
VIEW_TOPICS = (*_PRESENCE, "+/+/alarms", "+/health", "+/+/info", "+/+/cells", _STATE)
SETTINGS_TOPICS = (*_PRESENCE, "+/+/info", "+/+/settings")


@dataclass(frozen=True, kw_only=True)
class SubscriberOptions:
    broker: BrokerConfig
    topics: tuple[str, ...] = ()
    """Those that the view needs, below the base topic."""
    share: str | None = None
    client_id: str | None = None
    waits_for_broker: bool = False
    """Whether a broker that cannot be reached at the start is tried again, as a service would."""
    reword: Callable[[str], str] = str
    """Puts the front end's names for the broker's keys into an error."""


class FleetSubscriber:
    """Keeps `fleet` up to date, and feeds the collector if there is one."""

    def __init__(self, options: SubscriberOptions, collector: "Collector | None" = None) -> None:
        self.fleet = Fleet()
        self.collector = collector
        self.passed_over = PassedOver()
        self.url = options.broker.url
        self.waits_for_broker = options.waits_for_broker
        self.error: str | None = f"connecting to the broker at {self.url}"
        """Why there is no connection."""
        self.has_loaded = asyncio.Event()
        """Set once the retained messages have come."""
        self._options = options
        self._credentials = load_credentials(options.broker)
        self._prefix = f"{options.broker.base_topic}/"
        self._connection: FleetConnection | None = None
        self._is_leaving = False
        self._faults = FaultLog()

    async def run(self) -> None:
        """Run until cancelled. Raises `BrokerError` if the first connection fails for good."""
        if self.collector and not self._options.client_id:
            purpose = f"{self.url} {self._prefix} {self.collector.database.identity}"
            with collector_id(purpose) as client_id:
                await self._stay_connected(client_id)
        else:
            await self._stay_connected(self._options.client_id or f"bms-{secrets.token_hex(8)}")

    async def stop_collecting(self) -> None:
        """Take no more, and store and acknowledge what has come, so that it is not repeated."""
        was_leaving, self._is_leaving = self._is_leaving, True
        if self.collector and not was_leaving:
            await self.collector.drain(SIGN_OFF_TIMEOUT)

    async def sign_off(self) -> None:
        """Leave the broker. Cancel `run` afterwards."""
        await self.stop_collecting()
        if self._connection and self.fleet.is_connected:
            self._connection.say_goodbye()

    async def _stay_connected(self, client_id: str) -> None:
        backoff = Backoff()
        while True:
            connection = self._connection = self._new_connection(client_id)
            started_at = time.monotonic()
            try:
                await connection.open(has_worked=self.has_loaded.is_set())
                await self._serve(connection, client_id)
            except (BrokerError, aiomqtt.MqttError) as error:
                lasted = time.monotonic() - started_at
                self.error = self._options.reword(self._explained(error, lasted))
                is_hopeless = connection.was_refused or not self.waits_for_broker
                if is_hopeless and not self.has_loaded.is_set():
                    raise BrokerError(as_sentence(self.error)) from None
                self._faults.report(self.error)
            finally:
                connection.abort()
            if self.fleet.is_connected and time.monotonic() - started_at > _STABLE_AFTER:
                backoff.reset()
            self.fleet.forget_availability()
            if self.collector:
                self.collector.forget_acknowledgements()
                if self.collector.is_full.is_set():
                    await self.collector.is_empty.wait()
            await asyncio.sleep(backoff.next_delay())

    def _new_connection(self, client_id: str) -> FleetConnection:
        version = aiomqtt.ProtocolVersion
        connection = FleetConnection(
            self.url,
            self._credentials,
            client_id=client_id,
            heartbeat=HEARTBEAT,
            faults=self._faults,
            on_message=self._on_message,
            protocol=version.V5 if self.collector else version.V311,
        )
        if self.collector:
            connection.keep_session()
        return connection

    def _explained(self, error: Exception, lasted: float) -> str:
        is_ours = isinstance(error, BrokerError)
        text = str(error) if is_ours else f"the connection to the broker at {self.url} was lost"
        # An older broker may say so, hang up, or stay silent.
        may_be_too_old = isinstance(error, ConnectRejected) or "does not answer" in text
        if self.collector and may_be_too_old and not self.has_loaded.is_set():
            return f"{as_sentence(text)} Also, --influx needs a broker with MQTT 5"
        if text.endswith("was lost") and lasted < _STABLE_AFTER:
            return f"{text}; if that goes on, another client has the same login or client id"
        return text

    async def _serve(self, connection: FleetConnection, client_id: str) -> None:
        """Raises when the connection ends, or must be ended."""
        work = [connection.watch(), self._subscribe_and_ping(connection, client_id)]
        if self.collector:
            work.append(_leave_when_full(self.collector))
        tasks = [asyncio.create_task(each) for each in work]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _subscribe_and_ping(self, connection: FleetConnection, client_id: str) -> None:
        if refused := await self._subscribe(connection):
            connection.was_refused = True
            raise BrokerError(f"the broker refused our subscription to {refused[0]}; check its ACL")
        await connection.ping()  # answered after the retained messages
        if not self.has_loaded.is_set():
            log.info(f"connected to the broker at {self.url}", client_id=client_id)
        elif self.collector and not connection.has_resumed:
            log.warning(
                "the broker has lost our session, and with it what was published meanwhile; "
                "turn on its persistence"
            )
        self._faults.ended(f"connected to the broker at {self.url} again")
        self.error, self.fleet.is_connected = None, True
        self.has_loaded.set()
        while True:
            await asyncio.sleep(min(HEARTBEAT, connection.announced_limits.max_keepalive / 2))
            await connection.ping()

    async def _subscribe(self, connection: FleetConnection) -> list[str]:
        """Returns the filters that the broker refused."""
        viewed = [self._prefix + topic for topic in self._options.topics]
        if not self.collector:
            return await connection.listen(viewed, qos=0)
        stored = [f"{self._prefix}+/+/{kind}" for kind in _STORED_KINDS]
        share, state = self._options.share, self._prefix + _STATE
        wanted = [f"$share/{share}/{each}" for each in stored] if share else stored
        refused = await connection.listen(wanted, qos=1)
        # The session may hold subscriptions from a run with other options.
        possible = {*stored, *(self._prefix + topic for topic in VIEW_TOPICS)}
        await connection.stop_listening(sorted(possible - {*wanted, *viewed}))
        if share and state in viewed:  # our share of the readings would leave packs out
            refused += await connection.listen_for_view(state)
        return refused + await connection.listen([f for f in viewed if f != state], qos=0)

    def _on_message(self, received: paho.MQTTMessage) -> None:
        if self._is_leaving:  # the broker keeps it for the next run
            return
        message = self._site_message(received)
        line = self._take(message, is_copy=is_view_only(received)) if message else None
        if self.collector and self._connection and (line or received.qos):
            acknowledge = partial(self._connection.acknowledge, received.mid)
            self.collector.add(line, acknowledge if received.qos else None)

    def _take(self, message: SiteMessage, *, is_copy: bool) -> bytes | None:
        """Returns the line to store. What the view cannot use may be stored, and the reverse."""
        is_stored = bool(self.collector) and message.kind in _STORED_KINDS and not is_copy
        is_viewed = bool(self._options.topics) and not (is_stored and self._options.share)
        line, problem = None, None
        try:
            line = line_of(message) if is_stored else None
        except BadMessage as error:
            problem = error
        try:
            if is_viewed:
                self.fleet.take(message)
        except BadMessage as error:
            problem = error
        if problem:
            self.passed_over.note(message, problem)
        return line

    def _site_message(self, received: paho.MQTTMessage) -> SiteMessage | None:
        """`None` for a topic that is no site's, which an old session may still deliver."""
        try:
            topic = received.topic
        except UnicodeDecodeError:
            return None
        if not topic.startswith(self._prefix):
            return None
        payload, is_retained = bytes(received.payload), bool(received.retain)
        match topic.removeprefix(self._prefix).split("/"):
            case [site, kind]:
                return SiteMessage(site, None, kind, payload, is_retained)
            case [site, device, kind] if device != _GATEWAY_ITSELF:
                return SiteMessage(site, device, kind, payload, is_retained)
        return None


def as_sentence(error: str) -> str:
    return error if error.endswith("?") else f"{error}."


async def _leave_when_full(collector: "Collector") -> None:
    await collector.is_full.wait()
    raise BrokerError(
        "the database is too far behind, so we leave the broker until it has caught up; readings "
        "at QoS 0 are lost meanwhile, unless the broker queues them"
    )
