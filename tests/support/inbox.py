"""An MQTT client that keeps all that it hears."""

import asyncio
import json
import socket
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass

import aiomqtt
from paho.mqtt.client import topic_matches_sub

from tests.support.waiting import until

# Otherwise the kernel holds small packets back, on its real clock.
_NO_DELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1


@dataclass
class Heard:
    topic: str
    raw: bytes
    retained: bool
    qos: int
    at: float

    @property
    def payload(self):
        try:
            return json.loads(self.raw)
        except ValueError:
            return self.raw.decode()


class Inbox:
    def __init__(self, port, topic="#", **options):
        self.heard = []
        self._topic = topic
        self._client = aiomqtt.Client("127.0.0.1", port, socket_options=[_NO_DELAY], **options)
        self._client.pending_calls_threshold = 10_000
        self._stack = AsyncExitStack()

    async def __aenter__(self):
        await self._stack.enter_async_context(self._client)
        await self._client.subscribe(self._topic, qos=1)
        self._stack.callback(asyncio.create_task(self._collect()).cancel)
        return self

    async def __aexit__(self, *_):
        with suppress(aiomqtt.MqttError):
            await self._stack.aclose()

    async def _collect(self):
        with suppress(aiomqtt.MqttError):
            async for m in self._client.messages:
                self.heard.append(Heard(str(m.topic), m.payload, m.retain, m.qos, time.monotonic()))

    def on(self, topic):
        if "+" in topic or "#" in topic:
            return [heard for heard in self.heard if topic_matches_sub(topic, heard.topic)]
        return [heard for heard in self.heard if heard.topic == topic]

    def payloads(self, topic):
        return [heard.payload for heard in self.on(topic)]

    def last(self, topic):
        return next((heard.payload for heard in reversed(self.heard) if heard.topic == topic), None)

    async def first(self, topic, where=lambda _: True, *, skip=0, **waiting):
        """The first such payload, whether it has come already or not."""
        waiting.setdefault("explain", lambda: f"last on {topic}: {self.last(topic)}")
        found = await until(lambda: [p for p in self.payloads(topic)[skip:] if where(p)], **waiting)
        return found[0]

    def next(self, topic, where=lambda _: True, **waiting):
        """The first such payload from the moment of this call."""
        return self.first(topic, where, skip=len(self.on(topic)), **waiting)

    async def settles(self, topic, payload, **waiting):
        """Wait until this is the latest payload."""
        waiting.setdefault("explain", lambda: f"last on {topic}: {self.last(topic)}")
        await until(lambda: self.last(topic) == payload, **waiting)

    async def publish(self, topic, payload, **options):
        data = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        await self._client.publish(topic, data, qos=1, **options)
