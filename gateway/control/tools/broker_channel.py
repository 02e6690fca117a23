"""The way to a daemon through a broker: the command line's end of `outputs/mqtt/requests.py`."""

import asyncio
import itertools
import secrets
from collections.abc import AsyncGenerator
from contextlib import suppress

import aiomqtt
import paho.mqtt.client as paho

from gateway.config.credentials import load_credentials
from gateway.config.schema import BrokerConfig
from gateway.control.tools.messages import SILENCE_TIMEOUT, NoAnswer
from gateway.errors import BrokerError
from gateway.log import FaultLog
from gateway.outputs.mqtt.client import OFFLINE
from gateway.outputs.mqtt.connection import Connection
from gateway.outputs.mqtt.requests import REPLY, REQUEST

_HEARTBEAT = 8.0


class BrokerChannel:
    """Connects when a request is to be sent, and again if the connection was lost meanwhile."""

    def __init__(self, broker: BrokerConfig, site: str) -> None:
        self._broker = broker
        self._site = site
        self._root = f"{broker.base_topic}/{site}"
        self._name = secrets.token_hex(6)
        self._numbers = itertools.count()
        self._connection: Connection | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._status: bytes | None = None
        self._request_id = ""
        self._was_echoed = False
        self._has_heard_the_site = False
        self._arrivals: asyncio.Queue[bytes | NoAnswer] = asyncio.Queue()

    async def exchange(self, request: bytes) -> AsyncGenerator[bytes, None]:
        connection = self._connection or await self._connect()
        if self._status == OFFLINE:
            raise BrokerError(f"the site {self._site} is offline; nothing was sent to it.")
        self._request_id = f"{self._name}/{next(self._numbers)}"
        self._arrivals, self._was_echoed = asyncio.Queue(), False
        connection.send(f"{self._root}/{REQUEST}/{self._request_id}", request, qos=1)
        expected = 0
        while True:
            number, _, piece = (await self._next_arrival()).partition(b" ")
            if number == b"%d" % expected:
                expected += 1
                yield piece
            elif number != b"%d" % (expected - 1):  # or else QoS 1 has repeated it
                raise NoAnswer(f"a part of the answer of {self._site} was lost on the way.")

    async def aclose(self) -> None:
        """Tell the daemon that nobody listens any more, in case it is still sending, and leave."""
        if connection := self._connection:
            if self._request_id:
                connection.send(f"{self._root}/{REQUEST}/{self._request_id}", b"")
            connection.say_goodbye()
        if self._keeper:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])
        self._drop()

    async def _connect(self) -> Connection:
        url, self._status = self._broker.url, None
        connection = Connection(
            url,
            load_credentials(self._broker),
            client_id=f"bms-tool-{self._name}",
            heartbeat=_HEARTBEAT,
            faults=FaultLog(),
            on_message=self._on_message,
        )
        await connection.open(has_worked=False)
        self._connection = connection
        # Our own requests come back too, unless the ACL drops them.
        names = "status", f"{REPLY}/{self._name}/+", f"{REQUEST}/{self._name}/+"
        try:
            refused = await connection.listen([f"{self._root}/{name}" for name in names], qos=1)
            await connection.ping()  # answered after the retained status
        except (BrokerError, aiomqtt.MqttError):
            self._drop()
            raise BrokerError(self._connection_lost) from None
        if refused:
            self._drop()
            raise BrokerError(f"the broker at {url} does not let this login read {self._root}/.")
        self._keeper = asyncio.create_task(self._keep_alive(connection))
        return connection

    async def _keep_alive(self, connection: Connection) -> None:
        """Also while the user thinks about a question."""
        with suppress(BrokerError, aiomqtt.MqttError):
            while True:
                with suppress(TimeoutError):
                    await asyncio.wait_for(connection.watch(), _HEARTBEAT)
                await connection.ping()
        self._drop()
        self._arrivals.put_nowait(NoAnswer(self._connection_lost))

    def _drop(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None

    async def _next_arrival(self) -> bytes:
        try:
            arrival = await asyncio.wait_for(self._arrivals.get(), SILENCE_TIMEOUT)
        except TimeoutError:
            raise NoAnswer(self._why_silent()) from None
        if isinstance(arrival, NoAnswer):
            raise arrival
        return arrival

    def _on_message(self, message: paho.MQTTMessage) -> None:
        name, payload = message.topic.removeprefix(f"{self._root}/"), bytes(message.payload)
        if name == "status":
            self._status = payload
            if payload == OFFLINE:
                self._arrivals.put_nowait(NoAnswer(f"the site {self._site} has gone offline."))
        elif name == f"{REQUEST}/{self._request_id}":
            self._was_echoed = True
        elif name == f"{REPLY}/{self._request_id}":
            self._has_heard_the_site = True
            self._arrivals.put_nowait(payload)

    @property
    def _connection_lost(self) -> str:
        return (
            f"the connection to the broker at {self._broker.url} was lost; is another client "
            "using the same login?"
        )

    def _why_silent(self) -> str:
        broker, root, site = f"the broker at {self._broker.url}", self._root, self._site
        if self._has_heard_the_site:
            return f"the site {site} has stopped answering; its link, or ours, may be down."
        if not self._was_echoed:
            return (
                f"{broker} drops what we send to {site}; its ACL must let this login read and "
                f"write {root}/#."
            )
        if not self._status:
            return f"{broker} knows no site {site}; check --site and --base-topic."
        return (
            f"the site {site} does not answer, though {broker} shows it as online; its link may "
            "have just gone down, or it runs an earlier release."
        )
