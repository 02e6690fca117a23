"""Destinations while things change: a broker that is found late, and devices that come and go."""

import asyncio

import pytest

from gateway.config import parse_config
from gateway.config.schema import MqttConfig
from gateway.daemon import Daemon
from gateway.errors import BrokerError
from gateway.model import Alarm, Reading
from gateway.outputs.mqtt.active_alarms import ActiveAlarms
from tests.deployment.sites import Central
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.rig import ROOT
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock


def start_daemon(rig, **arguments):
    daemon = Daemon(parse_config(rig.config), **arguments)
    task = asyncio.create_task(daemon.run())
    rig.push_async_callback(asyncio.wait, [task])
    rig.callback(task.cancel)
    return daemon


async def retained_topics(port):
    async with Inbox(port) as inbox:
        await inbox.publish("last", "sent")
        await inbox.first("last")
        return [heard.topic for heard in inbox.heard]


async def test_a_broker_that_is_located_late_gets_the_readings_from_before(rig):
    known = []

    async def locate():
        if not known:
            raise BrokerError("no broker is installed")
        return MqttConfig(url=known[-1].url)

    await rig.add("pack", "jk", interval=1)
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{free_port()}"
    health = start_daemon(rig, locate_broker=locate).health
    await until(lambda: health.buffered)
    broker = health.as_payload()["broker"]
    assert (broker["url"], broker["error"]) == (None, "no broker is installed")

    await rig.start_broker()
    known.append(rig.broker)
    await rig.inbox.first(f"{ROOT}/pack/backfill", timeout=60)

    moved = await rig.enter_async_context(Mosquitto(rig.folder))
    known.append(moved)
    rig.broker.stop()
    inbox = await rig.enter_async_context(Inbox(moved.port))
    await inbox.first(f"{ROOT}/pack/state", timeout=60)
    assert health.as_payload()["broker"]["url"] == moved.url


@pytest.mark.parametrize("uplink_is_away", [False, True])
async def test_an_added_device_takes_commands_and_a_removed_one_leaves_no_topic(
    tmp_path, uplink_is_away
):
    async with Central(tmp_path) as central:
        await central.start()
        site = await central.site("alpha", allow=["switches"], homeassistant=True)
        await site.add("late", "jk", "tcp", allow=["switches"], interval=1)
        keys = site.config["devices"].pop("late")
        site.config["web"] = {"allow": ["switches"]}
        site.config["gateway"]["save_interval"] = 1
        inventory = start_daemon(site).inventory
        inboxes, late = (site.inbox, central.inbox), "bms/alpha/late"
        await central.inbox.first("bms/alpha/shed/state")

        await inventory.put_device("late", keys)
        for inbox in inboxes:
            await inbox.first(f"{late}/state")
            await inbox.publish(f"{late}/set/charge", "ON")
            assert (await inbox.first(f"{late}/result"))["status"] == "ok"
        ports = site.broker.port, central.broker.port
        for port in ports:
            retained = {f"{late}/{name}" for name in ("info", "settings", "alarms")}
            assert retained <= set(await retained_topics(port))

        if uplink_is_away:
            site.link.cut()
            await central.inbox.settles("bms/alpha/status", "offline")
        await inventory.remove_device("late")
        if uplink_is_away:
            site.link.restore()
        for inbox in inboxes:
            await inbox.next("bms/alpha/shed/state", timeout=70)
        for port in ports:
            topics = await retained_topics(port)
            assert [topic for topic in topics if "late" in topic] == []
            assert "bms/alpha/shed/info" in topics


def test_an_alarm_is_retained_until_a_whole_reading_shows_it_cleared():
    tripped = ActiveAlarms().after(Reading(alarms=[Alarm.SHORT_CIRCUIT]))
    assert tripped == ActiveAlarms([Alarm.SHORT_CIRCUIT], warnings=None)
    assert tripped.after(Reading(alarms=None)) == tripped
    assert tripped.after(Reading(alarms=[], extra={"missing_members": ["top"]})) == tripped
    assert tripped.after(Reading(alarms=[])).alarms == []
