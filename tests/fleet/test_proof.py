"""Two sites, a central broker with TLS and the ACL, and both databases, through every outage."""

import json
import signal

import pytest

from tests.deployment.sites import Central
from tests.fleet.messages import milliseconds
from tests.support.databases import InfluxDb, VictoriaMetrics
from tests.support.process import run
from tests.support.waiting import until

SITES = "alpha", "beta"


@pytest.fixture
async def central(tmp_path):
    async with Central(tmp_path) as central:
        await central.start()
        yield central


async def start_collector(central, rig, login, database):
    collector = rig.spawn("fleet", *central.options(login), "--influx", database.write_url)
    await collector.logs("connected to the broker")
    return collector


def read_at(site, name):
    """Every reading that the site has taken, as its own broker saw it."""
    readings = site.inbox.payloads(f"bms/{name}/shed/state")
    readings += site.inbox.payloads(f"bms/{name}/shed/backfill")
    return {(name, "shed", milliseconds(each), each["current"]) for each in readings}


async def more_readings(site, count=3):
    topic = "bms/+/shed/state"
    await site.inbox.first(topic, skip=len(site.inbox.on(topic)) + count)


@pytest.mark.timeout(400)
async def test_every_reading_is_stored_once_at_its_time(central, rig):
    databases = {
        "collector1": await rig.enter_async_context(InfluxDb(rig.folder)),
        "collector2": await rig.enter_async_context(VictoriaMetrics(rig.folder)),
    }
    collectors = [await start_collector(central, rig, *each) for each in databases.items()]
    alpha, beta = sites = [await central.site(name, interval=0) for name in SITES]
    for site in sites:
        site.config["devices"]["shed"]["interval"] = 0.3
        site.config["buffer"] = {"interval": 0}
        await central.run(site)

    # The uplink is cut, an alarm comes meanwhile, and the gateway is restarted before it returns.
    alpha.link.cut()
    await central.inbox.settles("bms/alpha/status", "offline")
    alpha.pack.alarm_bits = 1 << 2
    raised = await alpha.inbox.first("bms/alpha/shed/event")
    viewed = await run("fleet", *central.options("fleet"), "--json")
    rows = [(row["site"], row["online"], row["live"]) for row in json.loads(viewed.stdout)]
    assert rows == [("alpha", False, False), ("beta", True, True)]
    alpha.pack.alarm_bits = 0
    cleared = await alpha.inbox.first("bms/alpha/shed/event", skip=1)
    assert await alpha.gateway.stop() == 0
    await alpha.start(wait=False)
    await more_readings(alpha)
    alpha.link.restore()
    await central.inbox.first("bms/alpha/shed/backfill")

    # The databases are down, and the collectors are killed while they hold what is not stored.
    for database in databases.values():
        await database.stop()
    for collector in collectors:
        await collector.logs("readings wait at the broker")
    await more_readings(beta)
    for collector in collectors:
        await collector.stop(signal.SIGKILL)
    await more_readings(beta)
    collectors = [await start_collector(central, rig, *each) for each in databases.items()]
    for database in databases.values():
        await database.start()
    for collector in collectors:
        await collector.logs("the database takes readings again")

    # The collectors are restarted in the ordinary way.
    assert [await collector.stop() for collector in collectors] == [0, 0]
    await more_readings(beta)
    collectors = [await start_collector(central, rig, *each) for each in databases.items()]

    for name, site in zip(SITES, sites, strict=True):
        assert await site.gateway.stop() == 0
        await site.inbox.settles(f"bms/{name}/status", "offline")
    taken = sorted(read_at(alpha, "alpha") | read_at(beta, "beta"))
    events = [
        ("alpha", "shed", milliseconds(raised), 1),
        ("alpha", "shed", milliseconds(cleared), 0),
    ]
    await until(lambda: len(central.inbox.on("bms/alpha/shed/backfill")) > 3)
    for database in databases.values():
        assert await database.holds("current", lambda found: len(found) >= len(taken)) == taken
        assert await database.holds("raised", lambda found: len(found) >= 2) == events
    for collector in collectors:
        assert await collector.stop() == 0
        assert "passed_over=0" in collector.log
        assert "refused=0" in collector.log
