import re

import pytest

from gateway.protocols.base.simulator import Writes
from tests.deployment.files import shipped
from tests.support.home_assistant import IS_INSTALLED, VERSION, HomeAssistant
from tests.support.rig import EVERYTHING, ROOT, simulator

pytestmark = [
    pytest.mark.skipif(not IS_INSTALLED, reason="run tests/support/home_assistant/install"),
    pytest.mark.timeout(400),
]
FAMILIES = ["seplos-ble", "seplos-rs485", "jk", "jk-ble", "jk-modbus", "bwbm", "topbms"]
NO_VALUE = {None, "unknown", "unavailable"}


def without_value(home):
    entities = home.latest["entities"].values()
    shown = [e for e in entities if not e["disabled"] and not e["entity_id"].startswith("button.")]
    return [entity["entity_id"] for entity in shown if entity["state"] in NO_VALUE]


async def test_every_family_appears_whole_with_no_warning(rig):
    for protocol in FAMILIES:
        sim = simulator(protocol, fixed_current=-12.5, remaining=140.1)
        sim.slaves = 1
        link = "ble" if protocol == "jk-ble" else "pty"
        await rig.add(protocol, protocol, link, sim=sim, allow=EVERYTHING, interval=1)
    rig.config["devices"]["jk"]["name"] = "Süd {{ 7*7 }}"
    rig.config["devices"]["jk-ble"]["stale_after"] = 10
    rig.config["banks"] = {"all": {"members": ["jk", "bwbm"]}}
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig, enable_all=True))
    ready = [(protocol, "set_rated_capacity") for protocol in FAMILIES if protocol != "bwbm"]
    ready += [("bwbm", "set_clock"), ("all", "current"), ("seplos-ble_bank", "current")]
    await home.until(lambda: all(home.state(*each) for each in ready) and not without_value(home))

    assert (home.latest["problems"], home.latest["repairs"]) == ([], [])
    devices = home.latest["devices"]
    assert devices.pop("BMS gateway home")["via"] is None
    assert [device["via"] for device in devices.values()] == ["BMS gateway home"] * (
        len(FAMILIES) + 2
    )
    assert devices["Süd {{ 7*7 }}"]["model"] == "JK_B2A24S20P"
    for protocol in FAMILIES:
        states = [home.state(protocol, key) for key in ("current", "status", "problem", "alarms")]
        assert states == ["-12.5", "discharging", "off", "none"]
        assert home.state(protocol, "cell_16") in {"3.269", "3.268"}  # the pack is draining
        assert home.entity(protocol, "cell_17") is None
        assert (
            home.entity(protocol, "cell_1")["precision"],
            home.entity(protocol, "cell_1")["category"],
        ) == (3, "diagnostic")
        energy = home.entity(protocol, "energy_out")["attributes"]
        assert [energy[key] for key in ("device_class", "state_class", "unit_of_measurement")] == [
            "energy",
            "total_increasing",
            "kWh",
        ]
        assert home.entity(protocol, "soc")["attributes"]["device_class"] == "battery"
    assert (home.state("all", "current"), home.state("seplos-ble_bank", "current")) == (
        "-25.0",
        "-25.0",
    )
    assert home.entity("jk", "soh") is home.entity("jk", "set_restart") is None

    assert home.entity("jk", "release") is home.entity("jk", "signal_strength") is None
    signal = home.entity("jk-ble", "signal_strength")
    assert (signal["state"] in {"-60", "-61"}, signal["category"]) == (True, "diagnostic")
    await home.call("button.press", "jk-ble", "release")
    await home.shows("jk-ble", "voltage", "unavailable")
    await home.call("button.press", "jk-ble", "reconnect")
    await home.shows("jk-ble", "current", "-12.5")
    assert [result["value"] for result in rig.inbox.payloads(f"{ROOT}/jk-ble/result")] == [600, 0]


async def test_controls_reach_the_bms_and_show_only_what_it_reports(rig):
    writable = {"allow": ["switches", "settings"], "chemistry": "lfp"}
    jk = await rig.add("jk", "jk", **writable)
    bwbm = await rig.add("bwbm", "bwbm", **writable)
    seplos = await rig.add("seplos", "seplos-ble", **writable)
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.until(
        lambda: home.state("seplos", "set_can_protocol") == "VCTR" and not without_value(home)
    )
    await home.until(
        lambda: home.state("jk", "set_charge") == home.state("bwbm", "set_charge") == "on"
    )

    for pack in "jk", "bwbm":
        await home.call("switch.turn_off", pack, "set_charge")
        await home.shows(pack, "set_charge", "off")
    await home.call("select.select_option", "seplos", "set_can_protocol", option="GRWT")
    await home.shows("seplos", "set_can_protocol", "GRWT")
    limit = "jk", "set_cell_overvoltage_protection"
    await home.call("number.set_value", *limit, value=3.655)
    await home.shows(*limit, "3.655")
    assert (jk.pack.charge_on, bwbm.switched_off, seplos.can_protocol) == (False, 0x40, 2)

    await home.call("number.set_value", *limit, value=4.2)
    await home.until(
        lambda: (
            "refused: cell_overvoltage_protection takes 2.3 to 3.75 V" in home.state("jk", "result")
        )
    )
    jk.writes = Writes.IGNORE
    await home.call("switch.turn_on", "jk", "set_charge")
    await home.until(lambda: home.state("jk", "result").startswith("charge failed"))
    assert (home.state(*limit), home.state("jk", "set_charge")) == ("3.655", "off")
    assert home.latest["problems"] == []


async def test_availability_removal_and_restarts(rig):
    sim = await rig.add("shed", "jk", allow=["switches"], stale_after=2)
    await rig.add("old", "bwbm")
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.until(
        lambda: home.state("shed", "set_charge") == "on" and home.state("old", "cell_1")
    )
    entity_id = home.entity("shed", "voltage")["entity_id"]
    sim.silent = True
    await home.shows("shed", "voltage", "unavailable")
    rig.gateway.kill()
    await home.shows("old", "voltage", "unavailable")

    sim.silent, sim.pack.cell_count = False, 8
    del rig.config["devices"]["old"]
    rig.config["devices"]["shed"] |= {"allow": [], "name": "Renamed"}
    await rig.start()
    gone = ("shed", "cell_9"), ("shed", "set_charge"), ("old", "voltage")
    await home.until(
        lambda: not any(home.entity(*each) for each in gone) and not without_value(home)
    )
    assert home.entity("shed", "voltage")["entity_id"] == entity_id
    assert sorted(home.latest["devices"]) == ["BMS gateway home", "Renamed"]
    # The older release stumbles over its own removal of a device's disabled entities.
    excused = "No device components to cleanup" if VERSION == "2025.4.4" else None
    assert [p for p in home.latest["problems"] if not (excused and excused in str(p))] == []

    resent = rig.inbox.next(f"{ROOT}/shed/availability")
    restarted = await rig.enter_async_context(HomeAssistant(rig))
    await restarted.until(
        lambda: restarted.state("shed", "cell_8") and not without_value(restarted)
    )
    assert await resent == "online"  # the answer to its birth message


async def test_the_example_dashboard_names_only_entities_that_have_a_value(rig):
    await rig.add("shed", "jk")
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.until(lambda: home.state("shed", "voltage") and not without_value(home))

    named = set(re.findall(r"entity: ([\w.]+)", shipped("config/home-assistant-dashboard.yaml")))
    enabled = {e["entity_id"] for e in home.latest["entities"].values() if not e["disabled"]}
    assert len(named) > 10
    assert named <= enabled


async def test_turning_it_off_takes_the_devices_out(rig):
    await rig.add("shed", "jk")
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.until(lambda: home.state("shed", "voltage"))
    await rig.gateway.stop()
    rig.config["homeassistant"] = {"enabled": False}
    await rig.start()
    await home.until(lambda: not home.latest["devices"])
