"""The central broker's ACL and a site's bridge, with real Mosquittos and real gateways."""

import aiomqtt
import pytest

from tests.deployment.sites import Central
from tests.support.relay import Relay
from tests.support.waiting import until

OTHER = {"alpha": "beta", "beta": "alpha"}
OFF = {"value": False, "id": "unwanted"}


@pytest.fixture
async def central(tmp_path):
    async with Central(tmp_path) as central:
        await central.start()
        yield central


async def switch_on(central, site, sender=None):
    """Commands are answered in order, so after this, any earlier one has its result."""
    result = central.installer.next(f"bms/{site}/shed/result", lambda r: r["id"] == "wanted")
    body = {"value": True, "id": "wanted"}
    await (sender or central.installer).publish(f"bms/{site}/shed/set/charge", body)
    assert (await result)["status"] == "ok"


def unwanted_results(central):
    results = central.installer.payloads("bms/+/shed/result")
    return [result["status"] for result in results if result["id"] != "wanted"]


def discovery_topics(inbox):
    return {heard.topic for heard in inbox.on("homeassistant/device/#")}


async def publish_on_the_topics_of(site, client):
    await client.publish(f"bms/{site}/shed/set/charge", OFF)
    await client.publish(f"bms/{site}/status", "foreign", retain=True)
    for topic in f"bms__{site}__shed", f"{site}/bms__{site}__shed":
        await client.publish(f"homeassistant/device/{topic}/config", "foreign", retain=True)
    await client.publish("homeassistant/status", "foreign")


def foreign_topics(central):
    return [heard.topic for heard in central.installer.heard if heard.raw == b"foreign"]


@pytest.mark.parametrize("login", [{"username": None, "password": None}, {"password": "wrong"}])
async def test_the_central_broker_needs_a_login(central, login):
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        await central.log_in("alpha", **login)


async def test_home_assistant_finds_and_commands_both_kinds_of_site(central):
    alpha = await central.direct_site("alpha")
    await central.bridged_site("beta")
    home_assistant = await central.log_in("homeassistant")
    for site in OTHER:
        await switch_on(central, site, home_assistant)
        await home_assistant.first(f"bms/{site}/shed/ha/result")

    assert discovery_topics(home_assistant) == {
        "homeassistant/device/bms__alpha/config",
        "homeassistant/device/bms__alpha__shed/config",
        "homeassistant/device/beta/bms__beta/config",
        "homeassistant/device/beta/bms__beta__shed/config",
    }
    repeated = central.installer.next("homeassistant/device/bms__alpha/config")
    await home_assistant.publish("homeassistant/status", "online")
    await repeated
    assert "warning" not in alpha.gateway.log


@pytest.mark.parametrize("name", OTHER)
async def test_a_direct_sites_login_neither_reads_nor_commands_the_other(central, name):
    other = OTHER[name]
    sites = {each: await central.direct_site(each) for each in OTHER}
    await sites[name].gateway.stop()  # its login serves one connection
    client = await central.log_in(name, identifier=other)
    await publish_on_the_topics_of(other, client)
    await switch_on(central, other)
    await client.publish(f"bms/{name}/last", "sent")
    await client.first(f"bms/{name}/last")

    assert [heard.topic for heard in client.heard if name not in heard.topic] == []
    assert (unwanted_results(central), foreign_topics(central)) == ([], [])
    assert "offline" not in central.installer.payloads(f"bms/{other}/status")


async def test_a_bridge_widened_to_every_topic_neither_reads_nor_commands_the_other(central):
    sites = {
        name: await central.bridged_site(
            name, f"topic bms/{other}/# both 1\ntopic homeassistant/# both 1\n"
        )
        for name, other in OTHER.items()
    }
    for name, other in OTHER.items():
        await publish_on_the_topics_of(other, sites[name].inbox)
        await sites[name].inbox.publish(f"bms/{name}/last/event", "sent")
        await central.installer.first(f"bms/{name}/last/event")
    for name in [*OTHER, *OTHER]:  # twice, so that each has had time to hear the other's result
        await switch_on(central, name)

    for name, other in OTHER.items():
        heard = [each for each in sites[name].inbox.heard if other in each.topic]
        assert [each.topic for each in heard if each.payload not in (OFF, "foreign")] == []
    assert unwanted_results(central) == []
    # The shipped bridge files any discovery message under its own site, which is allowed.
    assert set(foreign_topics(central)) == {
        f"homeassistant/device/{name}/bms__{other}__shed/config" for name, other in OTHER.items()
    }


async def test_a_bridge_takes_no_command_until_they_are_let_in(central):
    alpha = await central.bridged_site("alpha", "topic bms/alpha/last in 1\n", takes_commands=False)
    await central.installer.publish("bms/alpha/shed/set/charge", OFF)
    await central.installer.publish("bms/alpha/last", "sent")
    await alpha.inbox.first("bms/alpha/last")
    assert alpha.inbox.on("bms/+/+/set/#") == []

    is_back = central.installer.next("bms/alpha/bridge", lambda is_up: is_up)
    central.let_commands_in("alpha")
    await is_back
    await switch_on(central, "alpha")


@pytest.mark.parametrize("fault", [Relay.cut, Relay.swallow])
async def test_an_outage_of_the_bridge_keeps_events_but_no_reading_or_command(central, fault):
    alpha, installer = await central.bridged_site("alpha"), central.installer
    await switch_on(central, "alpha")
    fault(central.uplinks["alpha"])
    for inbox in installer, alpha.inbox:
        await inbox.settles("bms/alpha/bridge", 0)
    assert installer.last("bms/alpha/status") == "online"

    await installer.publish("bms/alpha/shed/set/charge", OFF)
    await installer.publish("bms/alpha/shed/set/discharge", OFF, retain=True)
    alpha.pack.alarm_bits = 1
    event = await alpha.inbox.first("bms/alpha/shed/event")
    missed = await alpha.inbox.next("bms/alpha/shed/state")
    central.uplinks["alpha"].restore()
    await installer.settles("bms/alpha/bridge", 1)
    await switch_on(central, "alpha")

    assert [heard.payload["id"] for heard in alpha.inbox.on("bms/+/+/set/#")] == ["wanted"] * 2
    assert installer.payloads("bms/alpha/shed/event") == [event]
    await installer.next("bms/alpha/shed/state")
    assert missed not in installer.payloads("bms/alpha/shed/state")


async def test_a_command_retained_while_the_bridge_is_up_is_carried_out_once(central):
    alpha = await central.bridged_site("alpha")
    await central.installer.publish("bms/alpha/shed/set/charge", OFF, retain=True)
    await until(lambda: unwanted_results(central))

    central.uplinks["alpha"].cut()
    await central.installer.settles("bms/alpha/bridge", 0)
    await alpha.gateway.stop()
    central.uplinks["alpha"].restore()
    await central.installer.settles("bms/alpha/status", "offline")
    alpha.spawn("run", "-c", alpha.write_config())
    await central.installer.next("bms/alpha/shed/state")
    await switch_on(central, "alpha")
    assert unwanted_results(central) == ["ok"]


async def test_a_direct_site_that_was_away_carries_out_no_old_command(central):
    await central.direct_site("alpha")
    central.uplinks["alpha"].cut()
    await central.installer.settles("bms/alpha/status", "offline")
    await central.installer.publish("bms/alpha/shed/set/charge", OFF)
    await central.installer.publish("bms/alpha/shed/set/discharge", OFF, retain=True)
    central.uplinks["alpha"].restore()
    await central.installer.settles("bms/alpha/status", "online")
    await switch_on(central, "alpha")
    assert unwanted_results(central) == ["refused"]
