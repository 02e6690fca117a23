"""What Prometheus gets."""

import subprocess
import time
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from gateway.model import Alarm, Reading
from tests.support.ports import free_port

MANUAL = Path(__file__).parents[2] / "docs/operations/monitoring.md"
EVERY_VALUE = Reading(
    voltage=13.2,
    current=-10,
    soc=57.3,
    soh=99,
    remaining_capacity=57.3,
    full_capacity=100,
    rated_capacity=105,
    cycles=7,
    cell_voltages=[3.301, 3.299],
    temperatures=[None, 21.5],
    mosfet_temperature=30,
    ambient_temperature=18,
    charge_enabled=False,
    discharge_enabled=True,
    balancing=False,
    alarms=[Alarm.CELL_OVERVOLTAGE],
    warnings=[],
    energy_in=1.5,
    energy_out=0,
    extra={"missing_members": []},
)


def hold(health, reading, *, online=True):
    shed = health.batteries["shed"]
    shed.reading, shed.read_at, shed.online = reading, time.monotonic(), online


async def scrape(http):
    """Values by name and label values. Every scrape must satisfy promtool."""
    text = await (await http.get("/metrics")).text()
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=text, text=True, capture_output=True, check=False
    )
    assert check.returncode == 0, check.stderr
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_every_family_and_a_bank(rig, http):
    families = ["jk", "bwbm", "seplos-ble", "seplos-rs485", "topbms"]
    for family in families:
        await rig.add(family, family, name='A "name"\\\nof two lines')
    rig.config["banks"] = {"all": {"members": families}}
    await rig.start()
    await rig.state("all", lambda state: state["soc"])
    values = await scrape(http)
    for device in *families, "all":
        assert 50 < values["bms_voltage_volts", device] < 56
    assert values["bms_missing_members", "all"] == 0
    assert values["bms_gateway_broker_connected",] == 1


async def test_a_lost_uplink_is_shown_and_does_not_degrade_the_gateway(rig, http):
    await rig.add("shed", "jk")
    rig.config["uplink"] = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    await rig.start()
    values = await scrape(http)
    assert values["bms_gateway_uplink_connected",] == 0
    assert [name for name, *_ in values if f"`{name}`" not in MANUAL.read_text()] == []
    report = await (await http.get("/healthz")).json()
    assert (report["status"], report["uplink"]["connected"]) == ("ok", False)


async def test_values_are_in_base_units(served, http):
    hold(served, EVERY_VALUE)
    values = await scrape(http)
    assert values["bms_power_watts", "shed"] == -132
    assert values["bms_state_of_charge_ratio", "shed"] == 0.573
    assert values["bms_full_capacity_coulombs", "shed"] == 360_000
    assert values["bms_charged_joules_total", "shed"] == 5_400_000
    assert values["bms_charge_enabled", "shed"] == 0
    assert values["bms_cell_voltage_volts", "2", "shed"] == 3.299
    assert values["bms_temperature_celsius", "shed", "2"] == 21.5
    assert values["bms_alarm_active", "shed", "alarm", "cell_overvoltage"] == 1
    assert (values["bms_alarms", "shed"], values["bms_warnings", "shed"]) == (1, 0)


async def test_an_offline_pack_has_no_more_values_than_one_that_says_nothing(served, http):
    hold(served, Reading())
    says_nothing = await scrape(http)
    hold(served, EVERY_VALUE, online=False)
    offline = await scrape(http)
    assert offline.keys() == says_nothing.keys()
    assert ("bms_voltage_volts", "shed") not in offline
    assert (says_nothing["bms_online", "shed"], offline["bms_online", "shed"]) == (1, 0)


async def test_the_manual_lists_every_metric(served, http):
    hold(served, EVERY_VALUE)
    manual = MANUAL.read_text()
    assert {name for name, *_ in await scrape(http) if f"`{name}`" not in manual} == set()
