"""A subscriber for more readings than an `Inbox` could keep: it notes only their times."""

import asyncio
import socket
import time
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from datetime import datetime

import aiomqtt
import orjson

from tests.support.rig import ROOT


class Subscriber(AsyncExitStack):
    def __init__(self, port):
        super().__init__()
        no_delay = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1  # late acknowledgements slow a drain
        self._client = aiomqtt.Client("127.0.0.1", port, socket_options=[no_delay])
        self._read_at = defaultdict(list)
        self._heard_at = defaultdict(list)
        self._latest = {}

    async def __aenter__(self):
        self.enter_context(suppress(aiomqtt.MqttError))  # a scenario may stop the broker
        await self.enter_async_context(self._client)
        topics = "bms/+/+/state", "bms/+/+/backfill", "bms/+/health"
        await self._client.subscribe([(topic, 1) for topic in topics])
        self.callback(asyncio.create_task(self._collect()).cancel)
        return self

    def read_at(self, device_id, kind="state", root=ROOT):
        """The `time` of each reading, in the order of arrival. The list keeps growing."""
        return self._read_at[f"{root}/{device_id}/{kind}"]

    def heard_at(self, device_id, kind="state"):
        return self._heard_at[f"{ROOT}/{device_id}/{kind}"]

    def latest(self, device_id):
        return self._latest[f"{ROOT}/{device_id}/state"]

    def on_health(self, root, health):
        """Called in order with the readings of that gateway."""

    async def _collect(self):
        with suppress(aiomqtt.MqttError):
            async for message in self._client.messages:
                topic, payload = message.topic.value, orjson.loads(message.payload)
                if topic.endswith("/health"):
                    self.on_health(topic.removesuffix("/health"), payload)
                    continue
                self._heard_at[topic].append(time.time())
                self._read_at[topic].append(datetime.fromisoformat(payload["time"]).timestamp())
                self._latest[topic] = payload
