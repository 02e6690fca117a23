"""Sites with an uplink to the central broker: real Mosquittos and gateways, TLS and the ACL."""

import asyncio
import itertools
from datetime import datetime
from pathlib import Path

import aiomqtt
import pytest

from tests.support.certificates import make_certificate
from tests.support.process import run
from tests.support.relay import Relay
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock

SHED = "bms/alpha/shed"
OFF = {"value": False, "id": "unwanted"}
_ids = itertools.count()


async def command(sender, topic, value=True, **more):
    """Commands are answered in order, so after this, any earlier one has its result."""
    body = {"value": value, "id": next(_ids)} | more
    await sender.publish(topic, body)
    results = "/".join([*topic.split("/")[:3], "result"])
    return await sender.first(results, lambda result: result["id"] == body["id"])


def unwanted_results(inbox):
    return [each["status"] for each in inbox.payloads("bms/+/+/result") if each["id"] == OFF["id"]]


def times(readings):
    return [datetime.fromisoformat(reading["time"]).timestamp() for reading in readings]


def gaps(seconds):
    return [later - earlier for earlier, later in itertools.pairwise(seconds)]


@pytest.mark.parametrize("login", [{"username": None, "password": None}, {"password": "wrong"}])
async def test_the_central_broker_needs_a_login(central, login):
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        await central.log_in("alpha", **login)


async def test_the_uplink_has_its_own_pace_and_gets_alarms_and_switches_at_once(central):
    alpha = await central.running_site("alpha")
    await central.inbox.first(f"{SHED}/state", skip=2, timeout=130)
    assert gaps(times(central.inbox.payloads(f"{SHED}/state"))) == pytest.approx([60] * 2, abs=1.1)
    assert max(gaps(times(alpha.inbox.payloads(f"{SHED}/state")))) < 1.5
    latest = central.inbox.last(f"{SHED}/state")
    assert latest["energy_in"] + latest["energy_out"] > 0
    assert await alpha.inbox.first(f"{SHED}/state", lambda r: r["time"] == latest["time"]) == latest

    alpha.pack.alarm_bits = 1
    await central.inbox.next(f"{SHED}/state", lambda r: r["alarms"] or r["warnings"], timeout=3)
    switched = central.inbox.next(f"{SHED}/state", lambda r: not r["charge_enabled"], timeout=3)
    await command(alpha.inbox, f"{SHED}/set/charge", False)
    await switched

    assert {heard.qos for heard in central.inbox.on(f"{SHED}/state")} == {1}
    assert central.inbox.payloads(f"{SHED}/event") == alpha.inbox.payloads(f"{SHED}/event") != []
    assert central.inbox.on("homeassistant/#") + central.inbox.on(f"{SHED}/result") == []
    assert "warning" not in alpha.gateway.log
    connected_at, *size_checks = [heard.at for heard in central.inbox.on("bms/alpha/instance")]
    assert max(size_checks) - connected_at < 5


async def test_a_write_needs_its_class_in_the_uplinks_allow(central):
    alpha = await central.running_site("alpha")
    await central.running_site("beta", allow=["switches"])
    installer = await central.log_in("installer")

    for name in "charge", "adopt", "release", "reset_energy":
        refused = await command(installer, f"{SHED}/set/{name}", confirm="shed")
        assert (refused["status"], "uplink.allow" in refused["error"]) == ("refused", True)
    assert (await command(installer, f"{SHED}/get/settings"))["status"] == "ok"
    assert (await command(installer, "bms/beta/shed/set/charge", False))["status"] == "ok"
    for name, value, access in [
        ("cell_overvoltage_protection", 3.6, "settings"),
        ("cell_count", 15, "maintenance"),
    ]:
        refused = await command(installer, f"bms/beta/shed/set/{name}", value, confirm="shed")
        assert f'add "{access}" to uplink.allow.' in refused["error"]

    assert (await command(alpha.inbox, f"{SHED}/set/discharge"))["status"] == "ok"
    assert [result["command"] for result in alpha.inbox.payloads(f"{SHED}/result")] == ["discharge"]
    assert "command charge refused device=shed source=uplink" in alpha.gateway.log
    assert "command discharge ok device=shed source=mqtt" in alpha.gateway.log


async def test_a_history_goes_to_the_broker_that_asked(central):
    alpha = await central.running_site("alpha", "bwbm")
    records = (await command(alpha.inbox, f"{SHED}/get/history"))["value"]
    await command(central.inbox, f"{SHED}/get/history")
    heard = [len(inbox.on(f"{SHED}/history")) for inbox in (alpha.inbox, central.inbox)]
    assert heard == [records, records] != [0, 0]


async def test_a_sites_login_neither_reads_nor_commands_another_site(central):
    await central.running_site("beta", allow=["switches"], homeassistant=True)
    alpha = await central.log_in("alpha", identifier="beta")
    await alpha.publish("bms/beta/shed/set/charge", OFF)
    for topic in "bms/beta/status", "homeassistant/device/beta/x/config", "homeassistant/status":
        await alpha.publish(topic, "foreign")
    await command(central.inbox, "bms/beta/shed/set/charge")
    await alpha.publish("bms/alpha/last", "sent")
    await alpha.first("bms/alpha/last")

    assert [heard.topic for heard in alpha.heard] == ["bms/alpha/last"]
    assert [heard for heard in central.inbox.heard if heard.payload in (OFF, "foreign")] == []
    assert "offline" not in central.inbox.payloads("bms/beta/status")


async def test_the_fleets_logins_only_read(central):
    await central.running_site("alpha", allow=["switches"])
    for login in "fleet", "collector1", "collector2":
        reader = await central.log_in(login)
        await reader.first(f"{SHED}/info")
        # The last two are what the patterns would give a site of this name.
        own = f"bms/{login}/status", f"homeassistant/device/{login}/x/config"
        for topic in f"{SHED}/set/charge", *own:
            await reader.publish(topic, OFF)
    await command(central.inbox, f"{SHED}/set/charge")
    assert [heard.topic for heard in central.inbox.heard if heard.payload == OFF] == []


async def test_home_assistant_finds_each_site_and_only_the_allowed_controls(central):
    alpha = await central.running_site("alpha", allow=["switches"], homeassistant=True)
    await central.running_site("beta", homeassistant=True)
    home_assistant = await central.log_in("homeassistant")
    assert (await command(home_assistant, f"{SHED}/set/charge"))["status"] == "ok"

    def controls(site):
        config = home_assistant.last(f"homeassistant/device/{site}/bms__{site}__shed/config")
        return {
            each["platform"] for each in config["components"].values() if "command_topic" in each
        }

    assert (controls("alpha"), controls("beta")) == ({"switch", "button"}, set())
    repeated = central.inbox.next("homeassistant/device/alpha/bms__alpha/config")
    await home_assistant.publish("homeassistant/status", "online")
    await repeated
    assert "warning" not in alpha.gateway.log


@pytest.mark.parametrize("fault", [Relay.cut, Relay.swallow])
async def test_an_outage_of_the_uplink_and_a_restart_lose_nothing(central, fault):
    alpha = await central.running_site("alpha", interval=10, heartbeat=10)
    await central.inbox.next(f"{SHED}/state")
    fault(alpha.link)
    health = await alpha.inbox.next("bms/alpha/health", lambda h: not h["uplink"]["connected"])
    assert (health["buffered"], health["broker"]["connected"]) == (0, True)
    await asyncio.sleep(20)
    assert max(gaps(times(alpha.inbox.payloads(f"{SHED}/state")))) < 1.5
    alpha.pack.alarm_bits = 1
    event = await alpha.inbox.first(f"{SHED}/event")
    await alpha.gateway.stop()
    alpha.pack.alarm_bits = 0
    await alpha.start(wait=False)
    await asyncio.sleep(25)
    alpha.link.restore()
    await central.inbox.next(f"{SHED}/state")
    await alpha.inbox.next("bms/alpha/health", lambda h: not h["uplink"]["buffered"], timeout=70)

    backfill = central.inbox.payloads(f"{SHED}/backfill")
    spacing = gaps(sorted(times(backfill + central.inbox.payloads(f"{SHED}/state"))))
    assert 0 < min(spacing) <= max(spacing) < 13
    assert 5 <= len(backfill) <= 10
    assert central.inbox.payloads(f"{SHED}/event") == [event]
    assert alpha.inbox.on(f"{SHED}/backfill") == []


async def test_an_outage_of_the_sites_broker_does_not_touch_the_uplink(central):
    alpha = await central.running_site("alpha", interval=2, allow=["switches"])
    alpha.broker.stop()
    health = await central.inbox.next("bms/alpha/health", timeout=70)
    assert (health["buffered"], health["broker"]["connected"]) == (0, False)
    assert health["broker"]["buffered"] > 0
    assert (await command(central.inbox, f"{SHED}/set/charge", False))["status"] == "ok"
    assert max(gaps(times(central.inbox.payloads(f"{SHED}/state")))) < 3.1


async def test_an_untrusted_certificate_stops_the_uplink_alone(central):
    other, _ = make_certificate(central.folder, "other")
    alpha = await central.site("alpha", ca_file=other)
    await alpha.start(wait=False)
    health = await alpha.inbox.first("bms/alpha/health", lambda h: h["uplink"]["error"])
    assert health["uplink"]["error"].endswith("check uplink.ca_file")
    await alpha.inbox.first(f"{SHED}/state", skip=5, timeout=8)


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("ca_file", None, "cannot be read"),
        ("ca_file", b"\xff\0", "is not a PEM certificate"),
        ("password_file", None, "uplink.password_file cannot be read"),
        ("password_file", b"", "refused the login"),
    ],
)
async def test_a_bad_file_stops_the_uplink_alone_until_it_is_put_right(
    central, key, content, words
):
    file = central.folder / "file"
    alpha = await central.site("alpha", **{key: str(file)})
    right = Path(central.authority).read_text()
    if key == "password_file":
        right = alpha.config["uplink"].pop("password")
    if content is not None:
        file.write_bytes(content)
    if content != b"":  # only the broker can tell that a password is wrong
        checked = await run("check", "-c", alpha.write_config())
        assert (checked.status, words in checked.stderr) == (2, True)

    await alpha.start(wait=False)
    health = await alpha.inbox.first("bms/alpha/health", lambda h: h["uplink"]["error"])
    assert words in health["uplink"]["error"]
    first = await alpha.inbox.first(f"{SHED}/state")
    await alpha.inbox.first(f"{SHED}/state", skip=2)
    file.write_text(right)
    assert (await central.inbox.first(f"{SHED}/backfill"))["time"] <= first["time"]

    file.unlink()  # what has worked stays in use
    alpha.link.cut()
    await central.inbox.settles("bms/alpha/status", "offline")
    alpha.link.restore()
    await central.inbox.settles("bms/alpha/status", "online")


async def test_a_bad_file_of_the_sites_broker_does_not_touch_the_uplink(central):
    alpha = await central.site("alpha")
    alpha.config["mqtt"] |= {"username": "alpha", "password_file": "missing"}
    await alpha.start(wait=False)
    await central.inbox.first(f"{SHED}/state")
    error = (await central.inbox.first("bms/alpha/health"))["broker"]["error"]
    assert "mqtt.password_file cannot be read" in error


async def test_keys_that_contradict_each_other_still_stop_the_start(central):
    alpha = await central.site("alpha", password_file="as well")
    outcome = await run("run", "-c", alpha.write_config())
    assert (outcome.status, "are both set" in outcome.stderr) == (2, True)


async def test_a_site_that_was_away_carries_out_no_old_command(central):
    alpha = await central.running_site("alpha", allow=["switches"])
    alpha.link.cut()
    await central.inbox.settles("bms/alpha/status", "offline")
    await central.inbox.publish(f"{SHED}/set/charge", OFF)
    await central.inbox.publish(f"{SHED}/set/discharge", OFF, retain=True)
    alpha.link.restore()
    await central.inbox.settles("bms/alpha/status", "online")
    await command(central.inbox, f"{SHED}/set/charge")
    await until(lambda: unwanted_results(central.inbox))
    assert unwanted_results(central.inbox) == ["refused"]
    assert alpha.inbox.payloads("bms/alpha/status") == ["online"]


async def test_a_copy_of_the_counters_on_the_uplink_changes_nothing(central):
    copy = {"energy_in": 500, "energy_out": 500, "resets": 1}
    await central.inbox.publish(f"{SHED}/energy", copy, retain=True)
    await central.running_site("alpha", interval=1)
    assert (await central.inbox.next(f"{SHED}/state"))["energy_in"] == 0
