"""The five protocols of racks and inverters, in one run of real Home Assistant."""

import pytest

from gateway.protocols.seplos_v3.simulator import BankMaster
from tests.home_assistant.test_real_home_assistant import without_value
from tests.support.home_assistant import IS_INSTALLED, HomeAssistant
from tests.support.racks import WRITABLE, add_wire, numbered_packs, pace_master
from tests.support.rig import simulator

pytestmark = [
    pytest.mark.skipif(not IS_INSTALLED, reason="run tests/support/home_assistant/install"),
    pytest.mark.timeout(400),
]
PACK = {"fixed_current": -12.5, "remaining": 140.1}
LIMITS = {
    ("seplos-v3", "charge_current_limit"): (180, "A"),
    ("p3", "discharge_current_limit"): (180, "A"),
    ("pylontech", "charge_voltage_limit"): (56.8, "V"),
    ("pylontech", "discharge_current_limit"): (37, "A"),
    ("inverter-can", "charge_voltage_limit"): (56.8, "V"),
    ("inverter-can", "discharge_voltage_limit"): (46.4, "V"),
    ("inverter-can", "charge_current_limit"): (100, "A"),
}


async def test_all_five_appear_with_their_limits_and_controls_and_no_warning(rig):
    sims = {
        protocol: await rig.add(protocol, protocol, sim=simulator(protocol, **PACK), **WRITABLE)
        for protocol in ("jk-modbus", "seplos-v3", "pylontech", "inverter-can")
    }
    await add_wire(rig, "pace", [pace := pace_master(2, **PACK)], [1, 2], **WRITABLE)
    bank = await rig.host([BankMaster(numbered_packs("seplos-v3", 3, **PACK))], name="bank")
    rig.config["devices"]["p3"] = {"protocol": "seplos-v3", "address": 3} | bank.device_keys
    for device in rig.config["devices"].values():
        device["interval"] = 1
    rig.config["homeassistant"] = {"interval": 1, "detail_interval": 1}
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig, enable_all=True))
    ready = [(each, "set_cell_overvoltage_protection") for each in ("jk-modbus", "seplos-v3", "p1")]
    ready += [(device_id, "current") for device_id in rig.config["devices"]]
    await home.until(lambda: all(home.state(*each) for each in ready) and not without_value(home))

    for device_id in rig.config["devices"]:
        states = [home.state(device_id, key) for key in ("current", "problem", "alarms")]
        assert states == ["-12.5", "off", "none"], device_id
    for (device_id, key), (value, unit) in LIMITS.items():
        entity = home.entity(device_id, key)
        assert entity["entity_id"].startswith("sensor.")
        assert (float(entity["state"]), entity["attributes"]["unit_of_measurement"]) == (
            value,
            unit,
        )
    assert home.state("pylontech", "charge_allowed") == "on"
    assert home.entity("p2", "set_charge") is home.entity("inverter-can", "cell_1") is None

    await home.call("switch.turn_off", "p1", "set_charge")
    await home.call("number.set_value", "seplos-v3", "set_charge_current_limit", value=120)
    sims["inverter-can"].pack.discharge_on = False
    await home.shows("p1", "set_charge", "off")
    await home.until(lambda: float(home.state("seplos-v3", "charge_current_limit")) == 120)
    await home.until(lambda: float(home.state("inverter-can", "discharge_current_limit")) == 0)
    assert (pace.pack.charge_on, pace.relayed[0].pack.charge_on) == (False, True)
    assert (home.latest["problems"], home.latest["repairs"]) == ([], [])
