"""Learns a broker's limits when a connection fails in a way that one of them could explain."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import aiomqtt

from gateway.config.broker_url import BrokerUrl
from gateway.errors import BrokerError
from gateway.log import FaultLog, log
from gateway.outputs.mqtt.connection import Connection
from gateway.outputs.mqtt.diagnosis import ConnectRejected
from gateway.outputs.mqtt.limits import NO_LIMITS, BrokerLimits

_SHORT_CONNECTIONS_TO_REPORT = 4


class LimitFinder:
    """Asks the broker for its limits, over a brief MQTT 5 connection.

    The gateway itself speaks MQTT 3.1.1, which every broker knows. A broker that has none of these
    limits is asked only after a failure.
    """

    def __init__(self, url: BrokerUrl, new_connection: Callable[..., Connection]) -> None:
        self.limits = NO_LIMITS
        self._url = url
        self._new_connection = new_connection
        self._short_connections = 0
        """How many in a row have ended before their first heartbeat."""
        self._is_working = False
        """Whether the current connection has had a heartbeat answered."""
        self._is_suspect = False
        """Whether the last connection failed in a way that a limit could explain."""
        self._faults = FaultLog()

    async def connect(self, attempt: Callable[[BrokerLimits], Awaitable[Connection]]) -> Connection:
        """Make a connection within the limits, or raise `BrokerError`."""
        is_suspect, self._is_suspect = self._is_suspect, False
        if self.limits is NO_LIMITS and not is_suspect:
            with suppress(ConnectRejected):
                return await attempt(self.limits)
        speaks_mqtt = await self._ask()
        try:
            return await attempt(self.limits)
        except ConnectRejected as rejection:
            self._is_suspect = True
            if rejection.has_answered or not speaks_mqtt:
                raise
            raise BrokerError(
                f"the broker at {self._url} hangs up on our connection without naming a limit; "
                "it must allow MQTT 3.1.1, retained messages, QoS 1 and a last will"
            ) from None

    def note_working(self) -> None:
        self._is_working = True

    def note_ended(self, connection: Connection, *, is_explained: bool) -> None:
        self._is_suspect = not (self._is_working or is_explained)
        self._is_working = False
        self._short_connections = self._short_connections + 1 if self._is_suspect else 0
        if self._short_connections >= _SHORT_CONNECTIONS_TO_REPORT:
            size, topic = connection.largest
            self._faults.report(
                f"each connection to the broker at {self._url} ends within seconds; if the network "
                "is sound, check that the broker allows retained messages and QoS 1, and that its "
                f"packet size limit lets {size} bytes through on {topic}",
                kind="short connections",
            )

    async def _ask(self) -> bool:
        """Update the limits, and say whether the broker has answered at all."""
        inquiry = self._new_connection(protocol=aiomqtt.ProtocolVersion.V5)
        try:
            await inquiry.open(has_worked=False)
        except ConnectRejected as rejection:
            return rejection.has_answered
        inquiry.say_goodbye()
        inquiry.abort()
        if (limits := inquiry.announced_limits) != self.limits:
            self.limits = NO_LIMITS if limits == NO_LIMITS else limits
            for consequence in limits.consequences():
                log.warning(f"the broker at {self._url} {consequence}")
        return True
