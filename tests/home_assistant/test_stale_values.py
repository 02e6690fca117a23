"""Real Home Assistant, when the gateway, its broker or its disk cannot do all that they should."""

import asyncio
import resource
import time

import psutil
import pytest

from gateway.config import parse_config
from gateway.daemon import Daemon
from gateway.model import Reading
from tests.home_assistant.test_real_home_assistant import without_value
from tests.support.home_assistant import IS_INSTALLED, HomeAssistant
from tests.support.ports import free_port
from tests.support.relay import Relay
from tests.support.rig import ROOT

pytestmark = [
    pytest.mark.skipif(not IS_INSTALLED, reason="run tests/support/home_assistant/install"),
    pytest.mark.timeout(400),
]


def sensor_states(home):
    entities = home.latest["entities"].items()
    return {entity["state"] for key, entity in entities if key.startswith("bms__home__shed__")}


def own_entity(home, key):
    return home.latest["entities"].get(f"bms__home___{key}", {"state": None})


async def test_values_expire_when_no_last_will_comes_and_a_restart_revives_none(rig):
    await rig.start_broker()
    # As an earlier release left it.
    await rig.inbox.publish(f"{ROOT}/shed/ha/live", {"voltage": 11.1}, retain=True)
    await rig.add("shed", "jk", stale_after=2)
    rig.config["homeassistant"] = {"interval": 1, "detail_interval": 2}
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config["mqtt"] = {"url": relay.url}
    await rig.start()
    async with HomeAssistant(rig, enable_all=True) as home:
        await home.until(lambda: home.state("shed", "cell_16") and not without_value(home))
        relay.swallow()
        rig.gateway.kill()
        lost_at = time.monotonic()
        await home.until(lambda: sensor_states(home) == {"unavailable"})
        assert time.monotonic() - lost_at < 2 + 3 * 2
        assert (rig.inbox.last(f"{ROOT}/status"), home.latest["problems"]) == ("online", [])

    # What a broker that lost its power with the gateway holds when it returns.
    ended = rig.inbox.next(f"{ROOT}/status", lambda status: status == "offline")
    relay.cut()
    await ended
    await rig.inbox.publish(f"{ROOT}/status", "online", retain=True)
    async with HomeAssistant(rig, enable_all=True) as home:
        is_born, seen = len(rig.inbox.on("homeassistant/status")), set()

        def has_started():
            seen.update(sensor_states(home))
            return "online" in rig.inbox.payloads("homeassistant/status")[is_born:]

        await home.until(lambda: has_started() and sensor_states(home) == {"unavailable"})
        assert own_entity(home, "status")["state"] == "on"  # so it has read what is retained
        assert seen <= {None, "unknown", "unavailable"}


async def test_a_limited_broker_and_a_full_disk_show_with_no_warning(rig):
    port = free_port()
    await rig.start_broker(
        f"retain_available false\nmax_packet_size 8192\nlistener {port} 127.0.0.1\n"
        "allow_anonymous true\nmax_qos 0"
    )
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{port}"
    rig.config["gateway"]["save_interval"] = 0.5
    await rig.add("shed", "jk", allow=["switches", "settings"])
    process = psutil.Process((await rig.start("--log-level", "error")).pid)
    home = await rig.enter_async_context(HomeAssistant(rig, enable_all=True))
    ready = "cell_16", "set_charge", "set_rated_capacity", "result"
    await home.until(lambda: all(home.state("shed", k) for k in ready) and not without_value(home))
    assert sorted(home.latest["devices"]) == ["BMS gateway home", "shed"]
    names = [entity["attributes"]["friendly_name"] for entity in home.latest["entities"].values()]
    assert len(set(names)) == len(names)
    own = [own_entity(home, key)["state"] for key in ("status", "store_error", "buffered")]
    assert own == ["on", "off", "0"]

    process.rlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    await home.until(lambda: own_entity(home, "store_error")["state"] == "on")
    assert "nothing can be saved" in own_entity(home, "store_error")["attributes"]["error"]
    assert (home.latest["problems"], home.latest["repairs"]) == ([], [])


async def test_an_empty_place_shows_as_unknown_with_no_warning(rig):
    await rig.start_broker()
    rig.config["devices"]["shed"] = {"protocol": "jk", "serial": "/not/opened", "stale_after": 99}
    rig.config["homeassistant"] = {"detail_interval": 0}
    daemon = Daemon(parse_config(rig.config))
    running = asyncio.create_task(daemon.health.destinations[0].run())
    rig.push_async_callback(asyncio.wait, [running])
    rig.callback(running.cancel)
    shed, notify = daemon.site.batteries["shed"], daemon.site.outputs.notify
    shed.reading = Reading(cell_voltages=[3.3, 3.4, 3.2], temperatures=[20, 21, 22])
    shed.online = True
    notify(lambda output: output.on_availability(shed))
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.shows("shed", "cell_2", "3.4")

    shed.reading.cell_voltages[1] = shed.reading.temperatures[1] = None
    notify(lambda output: output.on_reading(shed, shed.reading))
    await home.shows("shed", "cell_2", "unknown")
    await home.shows("shed", "temperature_2", "unknown")
    assert (home.state("shed", "cell_3"), home.latest["problems"]) == ("3.2", [])
