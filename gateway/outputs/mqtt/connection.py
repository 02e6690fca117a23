"""One connection to the broker. It extends aiomqtt so that publishing never waits.

Theory of operation. aiomqtt runs paho on the event loop. Its `publish` is a coroutine, and a poll
must never wait for a broker, so this class talks to paho directly.

- `send` queues a packet, which is written on the loop's next pass. A QoS 1 message is noted until
  its acknowledgement, which calls the sender back.
- Nothing is retried here. Any failure ends the connection, `watch` raises, and the owner makes a
  new one. What was not acknowledged is the outage buffer's to send again.
- `ping` is how a silent link is noticed: it waits for as long as any data keeps arriving.
- The methods from `_flush` on replace private parts of aiomqtt and paho. Read them against both
  libraries' sources before allowing a new major version of either.
"""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

from gateway.config.broker_url import BrokerUrl
from gateway.config.credentials import Credentials
from gateway.errors import BrokerError
from gateway.log import FaultLog
from gateway.outputs.mqtt.diagnosis import diagnose
from gateway.outputs.mqtt.limits import NO_LIMITS, BrokerLimits
from gateway.outputs.mqtt.websocket import StrictWebSocket

T = TypeVar("T")

CONNECT_TIMEOUT = 8.0
MIN_REPLY_TIMEOUT = 5.0
_SLOWEST_BYTES_PER_SECOND = 2000
_MIN_KEEPALIVE = 15
MAX_UNSENT = 20_000
_MAX_PACKETS_PER_PASS = 16
_BYTES_PER_FILTER = 3


def client_options(url: BrokerUrl, credentials: Credentials) -> dict[str, Any]:
    return {
        "hostname": url.host,
        "port": url.port,
        "username": credentials.username,
        "password": credentials.password,
        "tls_context": credentials.tls,
        "transport": "websockets" if url.uses_websockets else "tcp",
        "websocket_path": url.path or None,
        "timeout": CONNECT_TIMEOUT,
    }


class Connection(aiomqtt.Client):
    """An aiomqtt client for one connection. A reused one would report success unasked."""

    def __init__(
        self,
        url: BrokerUrl,
        credentials: Credentials,
        *,
        client_id: str,
        heartbeat: float,
        faults: FaultLog,
        table: str = "mqtt",
        will: aiomqtt.Will | None = None,
        on_message: Callable[[paho.MQTTMessage], None] = lambda _: None,
        limits: BrokerLimits = NO_LIMITS,
        protocol: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
    ) -> None:
        super().__init__(
            **client_options(url, credentials),
            identifier=client_id,
            will=will,
            protocol=protocol,
            keepalive=int(min(max(_MIN_KEEPALIVE, round(2 * heartbeat)), limits.max_keepalive)),
            max_inflight_messages=0,  # no limit, so that nothing overtakes what was sent before
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self.announced_limits = NO_LIMITS
        self.largest = 0, ""
        """The size and the topic of the largest payload that was sent."""
        self._limits = limits
        self._faults = faults
        self._url = url
        self._table = table
        self._deliver = on_message
        self._reply_timeout = max(MIN_REPLY_TIMEOUT, heartbeat)
        self._in_flight: dict[int, tuple[int, Callable[[], None] | None]] = {}
        """Each unacknowledged message's size, and whom to tell."""
        self._unsubscriptions: dict[int, asyncio.Future[None]] = {}
        self._is_open = False
        self._unsent = 0
        self._heard_at = 0.0
        self._awaiting_ping: list[Callable[[], None]] = []
        self._pinging: asyncio.Task[None] | None = None
        self._tls_alert: ssl.SSLError | None = None
        self._receive = self._client._sock_recv
        self._client._sock_recv = self._receive_noting_alert  # type: ignore[method-assign]
        self._create_socket = self._client._create_socket
        self._client._create_socket = self._create_socket_in_time  # type: ignore[method-assign]
        self._client.loop_read = self._on_readable  # type: ignore[method-assign]

    async def open(self, *, has_worked: bool) -> None:
        """Connect, or raise `BrokerError`. An open connection must be ended with `abort`."""
        try:
            await self.__aenter__()
        except (aiomqtt.MqttError, ValueError) as error:
            self.abort()
            cause = self._tls_alert or error
            raise diagnose(cause, self._url, self._table, has_worked=has_worked) from None
        except BaseException:
            self.abort()
            raise
        self._client._sock_recv = self._receive  # type: ignore[method-assign]
        if type(sock := self._client.socket()) is socket.socket:  # TLS takes no flags
            self._client._sock_send = partial(self._send_together, sock)  # type: ignore[method-assign]
        self._is_open = True
        if self._misc_task:  # wakes each second to send pings, which our heartbeat makes needless
            self._misc_task.cancel()

    def send(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 0,
        retain: bool = False,
        on_acknowledged: Callable[[], None] | None = None,
    ) -> None:
        """Publish within the broker's limits, without waiting. A failure ends the connection."""
        if self._disconnected.done():
            return
        size, limits = len(payload), self._limits
        if limits is not NO_LIMITS:
            qos, retain = min(qos, limits.max_qos), retain and limits.retain
            if size > limits.max_payload(topic):
                self._skip(topic, size, on_acknowledged)
                return
        if size > self.largest[0]:
            self.largest = size, topic
        self._unsent += 1
        message = self._client.publish(topic, payload, qos, retain)
        if qos:
            self._in_flight[message.mid] = size, on_acknowledged
        elif on_acknowledged:
            self._awaiting_ping.append(on_acknowledged)
            self._pinging = self._pinging or asyncio.create_task(self._acknowledge_by_ping())
        if self._unsent > MAX_UNSENT:
            self._fail(BrokerError("the link to it is too slow for the readings"))

    async def listen(self, filters: Sequence[str], qos: int) -> list[str]:
        """Subscribe, and return the filters that the broker refused."""
        refused = []
        for some in self._in_packets(filters):
            request = partial(self.subscribe, [(each, qos) for each in some], timeout=math.inf)
            codes: Sequence[Any] = await self._answer_to(request)
            refused += [each for each, code in zip(some, codes, strict=False) if code.is_failure]
        return refused

    async def stop_listening(self, filters: Sequence[str]) -> None:
        for some in self._in_packets(filters):
            await self._answer_to(partial(self._unsubscribe, some))

    async def ping(self) -> None:
        """A broker answers in order, so afterwards it has all that was sent before."""
        # Unlike the answer to MQTT's own ping, that to an unsubscription can be awaited.
        await self._answer_to(partial(self._unsubscribe, ["-"]))

    def _unsubscribe(self, filters: list[str]) -> asyncio.Future[None]:
        """aiomqtt's own would cost each heartbeat a task, a timer and three passes of the loop."""
        code, message_id = self._client.unsubscribe(filters)
        if code or message_id is None:
            raise aiomqtt.MqttCodeError(code, "Could not unsubscribe")
        answer = self._unsubscriptions[message_id] = self._loop.create_future()
        return answer

    def _in_packets(self, filters: Sequence[str]) -> Iterator[list[str]]:
        """The filters that the broker allows, in groups that each fit into a packet."""
        allowed = [f for f in filters if self._limits.wildcards or not {"+", "#"} & set(f)]
        if allowed:
            size = max(len(each.encode()) for each in allowed) + _BYTES_PER_FILTER
            count = max(1, int(min(len(allowed), self._limits.max_payload("") / size)))
            yield from (allowed[start : start + count] for start in range(0, len(allowed), count))

    async def _answer_to(self, request: Callable[[], Awaitable[T]]) -> T:
        """The broker's answer, awaited for as long as data keeps arriving on a slow link.

        Mosquitto drops even its answers to a client that is being flooded, so a broker that sends
        other things is asked again.
        """
        answers = [asyncio.ensure_future(request())]
        started = asked_at = time.monotonic()
        ask_every = self._reply_timeout / 2
        try:
            while not (answer := next((each for each in answers if each.done()), None)):
                now = time.monotonic()
                size, _ = next(iter(self._in_flight.values()), (0, None))
                allowed = self._reply_timeout + size / _SLOWEST_BYTES_PER_SECOND
                if (left := max(started, self._heard_at) + allowed - now) <= 0:
                    raise BrokerError(f"the broker at {self._url} has stopped answering")
                if self._heard_at > asked_at and now - asked_at >= ask_every:
                    answers.append(asyncio.ensure_future(request()))
                    asked_at = now
                await asyncio.wait(
                    answers, timeout=min(left, ask_every), return_when=asyncio.FIRST_COMPLETED
                )
            return answer.result()
        finally:
            for each in answers:
                each.cancel()

    async def _acknowledge_by_ping(self) -> None:
        """Stands in for acknowledgements on a broker that allows only QoS 0."""
        with suppress(BrokerError, aiomqtt.MqttError):  # the heartbeat reports these
            while waiting := self._awaiting_ping:
                self._awaiting_ping = []
                await self.ping()
                for on_acknowledged in waiting:
                    on_acknowledged()
        self._pinging = None

    def _skip(self, topic: str, size: int, on_acknowledged: Callable[[], None] | None) -> None:
        self._faults.report(
            f"a message of {size} bytes on {topic} is lost, since the broker's packet size limit "
            f"is {self._limits.max_packet} bytes; raise it (max_packet_size in Mosquitto)",
            kind=topic.rpartition("/")[2],
        )
        if on_acknowledged:
            on_acknowledged()  # or it would hold up every message behind it for good

    async def watch(self) -> None:
        """Raises `BrokerError` when the connection ends."""
        await asyncio.wait([self._disconnected])
        cause = self._disconnected.exception()
        reason = f": {cause}" if isinstance(cause, BrokerError) else ""
        raise BrokerError(f"the connection to the broker at {self._url} was lost{reason}")

    def say_goodbye(self) -> None:
        """Disconnect cleanly, so that the broker does not publish our last will."""
        self._client.disconnect()
        self._flush()

    def abort(self) -> None:
        self._is_open = False
        self._in_flight.clear()
        if self._pinging:
            self._pinging.cancel()
        with suppress(OSError):
            self._client._sock_close()  # aiomqtt leaves the socket open on most failures
        for future in self._connected, self._disconnected:
            if future.done() and not future.cancelled():
                future.exception()
            future.cancel()

    def _flush(self) -> None:
        try:
            self._client.loop_write()
        except OSError as error:
            self._fail(error)
        if not (self._client.want_write() and (sock := self._client.socket())):
            self._unsent = 0
        elif not self._disconnected.done():
            self._loop.add_writer(sock.fileno(), self._on_writable, sock.fileno())

    def _send_together(self, sock: socket.socket, packet: bytes) -> int:
        """Have the kernel join the packets that wait, so that the broker is woken only once."""
        return sock.send(packet, socket.MSG_MORE if self._client._out_packet else 0)

    def _on_readable(self, max_packets: int = 1) -> MQTTErrorCode:
        """Read a few packets. paho would read one for each in flight, and hold up the polls."""
        self._heard_at = time.monotonic()
        for _ in range(min(len(self._in_flight) or 1, _MAX_PACKETS_PER_PASS)):
            if not self._client.socket():
                return MQTTErrorCode.MQTT_ERR_NO_CONN
            if (code := self._client._packet_read()) == MQTTErrorCode.MQTT_ERR_AGAIN:
                break
            if code:
                return self._client._loop_rc_handle(code)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _create_socket_in_time(self) -> Any:
        """paho lets a TLS or WebSocket handshake take a whole keepalive, which may be minutes."""
        keepalive, self._client._keepalive = self._client._keepalive, int(CONNECT_TIMEOUT)
        try:
            return self._create_socket()
        finally:
            self._client._keepalive = keepalive

    def _receive_noting_alert(self, bufsize: int) -> bytes:
        """In TLS 1.3 the first read tells why our certificate was refused, and paho hides it."""
        try:
            return self._receive(bufsize)
        except ssl.SSLError as alert:
            self._tls_alert = alert
            raise

    def _on_writable(self, descriptor: int) -> None:
        self._loop.remove_writer(descriptor)
        self._flush()

    def _fail(self, error: Exception) -> None:
        if not self._disconnected.done():
            self._disconnected.set_exception(error)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if not self._is_open:
            super()._on_socket_register_write(client, userdata, sock)
        else:  # aiomqtt's way costs four system calls and two more passes of the loop
            self._loop.call_soon(self._flush)

    def _on_socket_unregister_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if not self._is_open:
            super()._on_socket_unregister_write(client, userdata, sock)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._url.uses_websockets:
            sock.__class__ = StrictWebSocket  # paho has no way to be given a class
        super()._on_socket_open(client, userdata, sock)

    def _on_connect(
        self, client: paho.Client, userdata: Any, flags: Any, reason: Any, properties: Any = None
    ) -> None:
        self.announced_limits = BrokerLimits.announced_in(properties)
        super()._on_connect(client, userdata, flags, reason, properties)

    def _on_unsubscribe(
        self, client: paho.Client, userdata: Any, mid: int, reasons: Any, properties: Any = None
    ) -> None:
        if (answer := self._unsubscriptions.pop(mid, None)) and not answer.done():
            answer.set_result(None)

    def _on_socket_close(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if sock.fileno() >= 0:
            self._loop.remove_writer(sock.fileno())
        super()._on_socket_close(client, userdata, sock)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait out its timeout
            self._connected.set_exception(aiomqtt.MqttError("it closed the connection"))
        super()._on_disconnect(*arguments, **named)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._deliver(message)  # not through aiomqtt's queue, which has no bound

    def _on_publish(self, client: paho.Client, userdata: Any, mid: int, *_: Any) -> None:
        # Acknowledgements come in order, so one also stands for earlier ones that were dropped.
        while mid in self._in_flight:
            if (oldest := next(iter(self._in_flight))) != mid:
                client._out_messages.pop(oldest, None)
            if on_acknowledged := self._in_flight.pop(oldest)[1]:
                on_acknowledged()
