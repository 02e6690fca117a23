"""A connection that only listens, and the persistent session of a collector."""

import hashlib
import itertools
import math
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.errors import DeviceHeld
from gateway.links.lock import device_lock
from gateway.outputs.mqtt.connection import Connection

MAX_UNACKNOWLEDGED = 2000
SESSION_EXPIRY = 14 * 86400
_PACKETS_PER_PASS = 200
_VIEW_ONLY = 1
"""The subscription identifier of copies that are not for the database."""


class FleetConnection(Connection):
    """A connection that takes many messages quickly."""

    was_refused = False
    """Whether the broker has answered our login with a no."""
    has_resumed = False
    """Whether the broker still had our session."""

    def keep_session(self) -> None:
        """Call before `open`, with MQTT 5. Messages must then be passed to `acknowledge`."""
        self._clean_start = False
        self._properties = _properties(
            PacketTypes.CONNECT,
            SessionExpiryInterval=SESSION_EXPIRY,
            ReceiveMaximum=MAX_UNACKNOWLEDGED,
        )
        self._client.manual_ack_set(True)

    def acknowledge(self, message_id: int) -> None:
        if not self._disconnected.done():
            self._client.ack(message_id, qos=1)

    async def listen_for_view(self, topic_filter: str) -> list[str]:
        """As `listen`, but `is_view_only` tells these copies from a shared subscription's."""
        marked = _properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=_VIEW_ONLY)
        request = partial(self.subscribe, topic_filter, properties=marked, timeout=math.inf)
        codes: Sequence[Any] = await self._answer_to(request)
        return [topic_filter] if codes[0].is_failure else []

    def _on_readable(self, max_packets: int = 1) -> MQTTErrorCode:
        """A pass of the event loop for each packet would take much of our time."""
        code = MQTTErrorCode.MQTT_ERR_SUCCESS
        for _ in range(_PACKETS_PER_PASS):
            self._has_message = False
            code = super()._on_readable()
            if code or not self._has_message:
                break
        return code

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._has_message = True
        super()._on_message(client, userdata, message)

    def _on_connect(
        self, client: paho.Client, userdata: Any, flags: Any, reason: Any, properties: Any = None
    ) -> None:
        self.was_refused, self.has_resumed = reason.is_failure, flags.session_present
        super()._on_connect(client, userdata, flags, reason, properties)


def is_view_only(message: paho.MQTTMessage) -> bool:
    identifiers = getattr(message.properties, "SubscriptionIdentifier", None)
    return not message.qos and identifiers == [_VIEW_ONLY]


@contextmanager
def collector_id(purpose: str) -> Iterator[str]:
    """A client id that is the same after a restart, and that no running collector has.

    It is made of this machine's name, the purpose, and the lowest number that is free here.
    """
    digest = hashlib.sha256(f"{socket.gethostname()} {purpose}".encode()).hexdigest()[:12]
    with ExitStack() as locks:
        for number in itertools.count(1):
            client_id = f"bms-collector-{digest}-{number}"
            try:
                locks.enter_context(device_lock(client_id, client_id))
            except DeviceHeld:
                continue
            yield client_id
            return


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
