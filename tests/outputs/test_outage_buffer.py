"""The outage buffer inside the whole daemon, against the demo's broker in this process.

The cases that need Mosquitto, a crash or a full disk are in e2e/test_outages.py.
"""

import asyncio
from contextlib import asynccontextmanager
from datetime import datetime
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from gateway.config import parse_config
from gateway.daemon import Daemon
from gateway.simulation.broker import embedded_broker
from gateway.store import Store
from tests.support.inbox import Inbox
from tests.support.relay import Relay
from tests.support.rig import ROOT

STATE, BACKFILL = f"{ROOT}/pack/state", f"{ROOT}/pack/backfill"
OUTAGE = 60
RECOVERY = 30
ROOM_FOR_SOME_READINGS = 8192


@pytest.fixture
async def relay(rig):
    """The network between the daemon, with a pack that is read each second, and its broker."""
    port = urlsplit(await rig.enter_async_context(embedded_broker())).port
    rig.inbox = await rig.enter_async_context(Inbox(port, f"{ROOT}/#"))
    relay = await rig.enter_async_context(Relay(port))
    rig.config |= {"mqtt": {"url": relay.url}, "buffer": {"interval": 0}}
    await rig.add("pack", "jk", interval=1)
    return relay


@asynccontextmanager
async def daemon(rig):
    task = asyncio.create_task(Daemon(parse_config(rig.config)).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def outage(rig, relay, fault=Relay.cut):
    async with daemon(rig):
        await rig.state("pack")
        fault(relay)
        await asyncio.sleep(OUTAGE)
        relay.restore()
        await asyncio.sleep(RECOVERY)


def times(rig, *topics):
    payloads = [payload for topic in topics for payload in rig.inbox.payloads(topic)]
    return [datetime.fromisoformat(payload["time"]).timestamp() for payload in payloads]


def longest_gap(rig):
    return max(later - earlier for earlier, later in pairwise(sorted(times(rig, STATE, BACKFILL))))


@pytest.mark.parametrize("fault", [Relay.cut, Relay.swallow])
async def test_every_reading_of_an_outage_is_delivered_once_and_in_order(rig, relay, fault):
    await outage(rig, relay, fault)
    backfill = times(rig, BACKFILL)
    assert len(backfill) >= OUTAGE
    assert backfill == sorted(set(backfill))
    assert longest_gap(rig) < 1.5


async def test_readings_are_thinned_to_the_buffers_interval(rig, relay):
    rig.config["buffer"]["interval"] = 10
    await outage(rig, relay)
    steps = {round(later - earlier) for earlier, later in pairwise(times(rig, BACKFILL))}
    assert steps
    assert steps <= {10, 11}


async def test_a_full_buffer_drops_its_oldest_and_counts_them(rig, relay):
    empty = Store(rig.folder / "empty.sqlite3")
    await empty.open()
    await empty.close()
    rig.config["buffer"]["max_mb"] = (empty.path.stat().st_size + ROOM_FOR_SOME_READINGS) / 1e6
    await outage(rig, relay)
    assert rig.inbox.last(f"{ROOT}/health")["dropped"] > 0
    assert min(times(rig, BACKFILL)) > min(times(rig, STATE)) + 2


async def test_the_buffer_survives_a_restart(rig, relay):
    relay.cut()
    async with daemon(rig):
        await asyncio.sleep(OUTAGE)
    relay.restore()
    async with daemon(rig):
        await asyncio.sleep(RECOVERY)
    assert len(times(rig, BACKFILL)) >= OUTAGE
    assert longest_gap(rig) < 2
