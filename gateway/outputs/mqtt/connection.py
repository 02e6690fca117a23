"""One connection to the broker. It extends aiomqtt so that publishing never waits."""

import asyncio
import math
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

from gateway.config.broker_url import BrokerUrl
from gateway.config.credentials import Credentials
from gateway.errors import BrokerError
from gateway.outputs.mqtt.diagnosis import diagnose

T = TypeVar("T")

CONNECT_TIMEOUT = 8.0
MIN_REPLY_TIMEOUT = 5.0
_SLOWEST_BYTES_PER_SECOND = 2000
MAX_UNSENT = 20_000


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
        will: aiomqtt.Will,
        heartbeat: float,
        on_message: Callable[[paho.MQTTMessage], None],
    ) -> None:
        super().__init__(
            **client_options(url, credentials),
            identifier=client_id,
            will=will,
            clean_session=True,
            keepalive=max(15, round(2 * heartbeat)),
            max_inflight_messages=0,  # no limit, so that nothing overtakes what was sent before
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._url = url
        self._deliver = on_message
        self._reply_timeout = max(MIN_REPLY_TIMEOUT, heartbeat)
        self._in_flight: dict[int, tuple[int, Callable[[], None] | None]] = {}
        """Each unacknowledged message's size, and whom to tell."""
        self._is_open = False
        self._unsent = 0
        self._heard_at = 0.0
        self._read = self._client.loop_read
        self._client.loop_read = self._on_readable  # type: ignore[method-assign]

    async def open(self, *, has_worked: bool) -> None:
        """Connect, or raise `BrokerError`. Call `abort` afterwards either way."""
        try:
            await self.__aenter__()
        except (aiomqtt.MqttError, ValueError) as error:
            raise BrokerError(diagnose(error, self._url, has_worked=has_worked)) from None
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
        """Publish without waiting. A failure is not raised here; it ends the connection."""
        if self._disconnected.done():
            return
        self._unsent += 1
        message = self._client.publish(topic, payload, qos, retain)
        if qos:
            self._in_flight[message.mid] = len(payload), on_acknowledged
        if self._unsent > MAX_UNSENT:
            self._fail(BrokerError("the link to it is too slow for the readings"))

    async def listen(self, filters: Sequence[str], qos: int) -> list[str]:
        """Subscribe, and return the filters that the broker refused."""
        request = self.subscribe([(each, qos) for each in filters], timeout=math.inf)
        codes: Sequence[Any] = await self._answer_to(request)
        return [each for each, code in zip(filters, codes, strict=False) if code.is_failure]

    async def stop_listening(self, filters: Sequence[str]) -> None:
        """Unsubscribe. A broker answers in order, so it then has all that was sent before."""
        await self._answer_to(self.unsubscribe(list(filters), timeout=math.inf))

    async def _answer_to(self, request: Awaitable[T]) -> T:
        """The broker's answer, awaited for as long as data keeps arriving on a slow link."""
        answer, asked_at = asyncio.ensure_future(request), time.monotonic()
        try:
            while not answer.done():
                size, _ = next(iter(self._in_flight.values()), (0, None))
                allowed = self._reply_timeout + size / _SLOWEST_BYTES_PER_SECOND
                if (left := max(asked_at, self._heard_at) + allowed - time.monotonic()) <= 0:
                    raise BrokerError(f"the broker at {self._url} has stopped answering")
                await asyncio.wait([answer], timeout=min(left, self._reply_timeout))
            return answer.result()
        finally:
            answer.cancel()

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

    def _on_readable(self, max_packets: int = 1) -> MQTTErrorCode:
        self._heard_at = time.monotonic()
        return self._read(max_packets)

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
        if on_acknowledged := self._in_flight.pop(mid, (0, None))[1]:
            on_acknowledged()
