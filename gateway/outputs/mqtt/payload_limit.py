"""Finds a limit on payloads that the broker does not announce."""

import asyncio
import math
import time
from contextlib import suppress

from gateway.log import FaultLog
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener
from gateway.outputs.mqtt.connection import Connection

ECHO_TIMEOUT = 60.0
FIRST_CHECK_WITHIN = 4.0
"""So that a long heartbeat does not leave a limit unnoticed for minutes."""
HEALTH_CHECK_EVERY = 3600.0
"""`health` grows with each digit of its counters, and a check costs twice its size."""
_PADDING = b"."


class PayloadLimitCheck(BrokerListener):
    """Sends itself a payload as large as the largest so far, and sees whether it comes back.

    Mosquitto acknowledges a payload over its `message_size_limit`, and then drops it unsaid.
    """

    def __init__(self, broker: BrokerClient) -> None:
        self._broker = broker
        self._topic = broker.instance.topic
        self._heartbeat = asyncio.Event()
        self._echoes: asyncio.Queue[int] = asyncio.Queue(2)
        self._faults = FaultLog()
        broker.subscribe(self._topic, self._on_message)

    def on_heartbeat_reply(self, asked_at: float) -> None:
        self._heartbeat.set()

    async def while_connected(self) -> None:
        checked, next_health_check = 0, 0.0
        self._heartbeat.clear()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._heartbeat.wait(), FIRST_CHECK_WITHIN)
        while connection := self._broker.connection:
            size, topic = connection.largest
            is_health = topic == f"{self._broker.root}/health"
            can_wait = is_health and time.monotonic() < next_health_check
            if size > checked and self._broker.instance.token_was_echoed and not can_wait:
                with suppress(TimeoutError):
                    await self._check(connection, size, topic)
                    checked = size
                    if is_health:
                        next_health_check = time.monotonic() + HEALTH_CHECK_EVERY
            self._heartbeat.clear()
            await self._heartbeat.wait()

    async def _check(self, connection: Connection, size: int, topic: str) -> None:
        if await self._passes(connection, size):
            if size > self._broker.payload_limit:
                self._broker.set_payload_limit(math.inf)
            return
        passed, dropped = 1, size
        while dropped - passed > 1:
            middle = (passed + dropped) // 2
            if await self._passes(connection, middle):
                passed = middle
            else:
                dropped = middle
        if await self._passes(connection, dropped):
            return  # no limit: a busy broker has dropped a message
        self._faults.report(
            f"the broker at {self._broker.url} drops payloads over {passed} bytes, such as one of "
            f"{size} on {topic}; raise its message size limit (message_size_limit in Mosquitto)"
        )
        self._broker.set_payload_limit(passed)

    async def _passes(self, connection: Connection, size: int) -> bool:
        """A single byte follows the payload. If that comes back first, the payload was dropped."""
        self._echoes = asyncio.Queue(2)
        for length in size, 1:
            connection.send(self._topic, _PADDING * length, qos=1)
        async with asyncio.timeout(ECHO_TIMEOUT):
            if await self._echoes.get() == 1:
                return False
            await self._echoes.get()
            return True

    def _on_message(self, _topic: str, payload: bytes, _is_replay: bool) -> None:
        if payload.startswith(_PADDING) and not self._echoes.full():
            self._echoes.put_nowait(len(payload))
