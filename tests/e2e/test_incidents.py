"""A simulated pack trips: its incident on both brokers, and from the command line."""

import csv
import io
import json

import pytest

from tests.cli.test_through_the_daemon import PATHS, way_to
from tests.docs.test_schema import faults
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.process import run
from tests.support.relay import Relay
from tests.support.rig import ROOT, simulator

INCIDENT = f"{ROOT}/shed/incident"
CELL_UNDERVOLTAGE = 1 << 11


@pytest.fixture
async def shed(rig):
    return await rig.add("shed", "jk", sim=simulator("jk", fixed_current=-142), interval=1)


async def trip(rig, sim):
    for _ in range(3):
        await rig.state("shed")
    sim.alarm_bits = CELL_UNDERVOLTAGE
    return await rig.state("shed", lambda state: state["alarms"])


async def test_it_reaches_one_broker_at_once_and_the_other_after_its_outage(rig, shed):
    central = await rig.enter_async_context(Mosquitto(rig.folder))
    installer = await rig.enter_async_context(Inbox(central.port))
    link = await rig.enter_async_context(Relay(central.port))
    rig.config["uplink"] = {"url": f"mqtt://127.0.0.1:{link.port}"}
    await rig.start()
    link.cut()
    tripped = await trip(rig, shed)
    incident = await rig.inbox.first(INCIDENT, timeout=60)
    assert faults("incident", incident) == []
    assert (incident["time"], incident["name"]) == (tripped["time"], "cell_undervoltage")
    states = {state["time"]: state for state in rig.inbox.payloads(f"{ROOT}/shed/state")}
    readings = incident["readings"]
    assert len(readings["time"]) >= 3 + 29
    for key in "voltage", "current", "soc", "cell_voltages", "temperatures":
        assert readings[key] == [states[time][key] for time in readings["time"]]

    await rig.gateway.stop()
    link.restore()
    await rig.start()
    assert await installer.first(INCIDENT) == incident
    assert rig.inbox.payloads(INCIDENT) == [incident]


async def test_one_that_a_power_cut_ended_is_published_at_the_next_start(rig, shed):
    await rig.start()
    tripped = await trip(rig, shed)
    await rig.state("shed")
    rig.gateway.kill()
    await rig.start()
    assert (await rig.inbox.first(INCIDENT))["readings"]["time"][-1] == tripped["time"]


@pytest.mark.parametrize("path", PATHS)
async def test_one_that_a_stop_ended_is_listed_and_exported_with_the_pack_silent(rig, shed, path):
    empty = await run("incidents", "shed", "-c", rig.write_config())
    assert (empty.status, empty.stdout) == (0, "shed has had no incidents.\n")
    await rig.start()
    await trip(rig, shed)
    assert await rig.gateway.stop() == 0
    published = await rig.inbox.first(INCIDENT)
    shed.silent = True
    way = await way_to(rig, path, wait=False)
    if path != "alone":
        await rig.gateway.logs("connected")
        await rig.inbox.settles(f"{ROOT}/status", "online")

    listed = (await run("incidents", "shed", *way)).stdout.splitlines()
    assert listed[1].split()[0] == "1"
    assert published["summary"] in listed[1]
    assert json.loads((await run("incidents", "shed", "1", "--json", *way)).stdout) == published
    rows = list(csv.DictReader(io.StringIO((await run("incidents", "shed", "1", *way)).stdout)))
    assert [row["time"] for row in rows] == published["readings"]["time"]
    assert (rows[0]["current"], "cell_16" in rows[0]) == ("-142.0", True)
    missing = await run("incidents", "shed", "2", *way)
    assert (missing.status, "no incident 2" in missing.stderr) == (2, True)
