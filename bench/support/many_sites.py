"""Stands in for the uplinks of many sites, by repeating what one real gateway has published."""

import asyncio
import time
from itertools import count

from bench.support.stage import Stage
from gateway.config.broker_url import parse_broker_url
from gateway.config.credentials import Credentials
from gateway.log import FaultLog
from gateway.model.reading import timestamp
from gateway.outputs.encoding import encode
from gateway.outputs.mqtt.connection import Connection
from tests.support.rig import ROOT

PACKS_PER_SITE = 4
# As in mosquitto-central.conf.
CENTRAL_QUEUE = "max_queued_messages 1000000\nmax_queued_bytes 1000000000"
_RETAINED = "availability", "alarms", "info", "settings", "cells"
_SAMPLES = 37
_BURST = 100


async def record_a_gateway(folder):
    """The readings of a 16-cell JK pack, and its retained messages by kind."""
    async with Stage(folder) as stage:
        await stage.add("shed", "jk", interval=0.1)
        await stage.launch()
        inbox = await stage.listen(f"{ROOT}/shed/+")
        await inbox.first(f"{ROOT}/shed/state", skip=_SAMPLES)
        await inbox.first(f"{ROOT}/shed/settings")
    kinds = {heard.topic.rpartition("/")[2]: heard.raw for heard in inbox.heard}
    retained = {kind: kinds[kind] for kind in _RETAINED if kind in kinds}
    return inbox.payloads(f"{ROOT}/shed/state"), retained


class ManySites:
    """All on one connection, at QoS 1."""

    def __init__(self, broker, packs, recording):
        self.packs = [f"site{n // PACKS_PER_SITE}/pack{n % PACKS_PER_SITE}" for n in range(packs)]
        self.readings_sent = 0
        self.bytes_sent = 0
        self._readings, self._retained = recording
        self._numbers = count()
        self._last_time = {}
        url, anyone = parse_broker_url(broker.url), Credentials(None, None, None)
        self._connection = Connection(
            url, anyone, client_id="sites", heartbeat=60, faults=FaultLog()
        )

    async def __aenter__(self):
        await self._connection.open(has_worked=False)
        return self

    async def __aexit__(self, *_):
        self._connection.abort()

    async def announce(self):
        for pack in self.packs:
            for kind, payload in self._retained.items():
                self._connection.send(f"bms/{pack}/{kind}", payload, qos=1, retain=True)
            if pack.endswith("/pack0"):
                status = f"bms/{pack.partition('/')[0]}/status"
                self._connection.send(status, b"online", qos=1, retain=True)
                await self._connection.ping()
        await self._connection.ping()

    async def send_readings(self, total, per_second=float("inf")):
        """The packs take turns. Returns once the broker has them all."""
        started = time.monotonic()
        for sent in range(0, total, _BURST):
            await asyncio.sleep(started + sent / per_second - time.monotonic())
            for _ in range(min(_BURST, total - sent)):
                self._send_reading(next(self._numbers))
            await self._connection.ping()

    def _send_reading(self, number):
        pack = self.packs[number % len(self.packs)]
        at = self._last_time[pack] = max(time.time(), self._last_time.get(pack, 0) + 0.002)
        payload = encode(self._readings[number % len(self._readings)] | {"time": timestamp(at)})
        self._connection.send(f"bms/{pack}/state", payload, qos=1)
        self.readings_sent += 1
        self.bytes_sent += len(payload)
