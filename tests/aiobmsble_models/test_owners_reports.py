"""What owners have met with the library's models, through the real daemon and unmocked bleak."""

import asyncio
import json

import pytest

from gateway.protocols.aiobmsble.driver import MAX_LINKS_LOST_TO_IDENTITY
from gateway.protocols.jk.ble.frame import Command
from gateway.protocols.jk.records.record import Layout
from tests.aiobmsble_models.stand_ins import Ant, Jbd, LiPower, LockedJbd
from tests.protocols.test_captures import FOLDER
from tests.support.jk import ble_board
from tests.support.process import run
from tests.support.rig import ROOT
from tests.support.waiting import until

pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
pytestmark = pytest.mark.shared_clock

ANT_REPORTS = [
    report
    for file in FOLDER.glob("more/reports.jsonl")
    for report in map(json.loads, file.read_text().splitlines())
    if report.get("model") == "ant"
]


@pytest.mark.parametrize("report", ANT_REPORTS, ids=lambda report: report["name"])
async def test_a_captured_ant_frame(rig, report):
    await Ant(bytes.fromhex(report["hex"])).join(rig, "pack", model="ant")
    await rig.start()
    state = await rig.state("pack")
    assert {key: state[key] for key in report["expect"]} == report["expect"]


async def add_jk(rig, layout):
    sim = await rig.add("pack", "jk", "ble", sim=ble_board(layout, cell_count=8), interval=0.1)
    rig.config["devices"]["pack"] |= {"protocol": "aiobmsble", "model": "jk"}
    [peripheral] = rig.bluez.peripherals.values()
    peripheral.mtu, sim.period = 131, 0.5
    return sim


@pytest.mark.parametrize("layout", [Layout.JK02_32S, Layout.JK02_24S])
async def test_a_jk_is_asked_once_however_short_the_interval(rig, layout):
    sim = await add_jk(rig, layout)
    await rig.start()
    await rig.inbox.first(f"{ROOT}/pack/info", lambda info: info["firmware"])
    for _ in range(10):
        state = await rig.state("pack")
    assert sim.requests == [Command.DEVICE_INFO, Command.SETTINGS]
    assert (state["soh"] is None) == (layout is Layout.JK02_24S)

    sim.is_streaming = False
    await until(lambda: sim.is_streaming)


async def test_a_jk_that_the_library_misreads_is_not_published(rig):
    await add_jk(rig, Layout.JK04)
    await rig.start(wait=False)
    await rig.gateway.logs('use protocol = "jk-ble"')
    assert not rig.inbox.on(f"{ROOT}/pack/state")


@pytest.mark.parametrize(
    ("read", "model", "connections"),
    [
        ("P-100", "P-100", 1),
        ("refuse", "LiPower BMS", 1),
        ("hang up", "LiPower BMS", 1 + MAX_LINKS_LOST_TO_IDENTITY),
    ],
)
async def test_device_information_that_cannot_be_read_makes_no_reconnect_loop(
    rig, read, model, connections
):
    bms = await LiPower().join(rig, "pack", model="lipower", interval=2)
    bms.peripheral.device_information = read
    await rig.start()
    await asyncio.sleep(60)
    await rig.state("pack")
    assert len(bms.peripheral.connections) == connections
    assert rig.inbox.last(f"{ROOT}/pack/info")["model"] == model


async def test_a_secret_opens_the_pack_and_is_shown_nowhere(rig):
    secret, wrong = LockedJbd.password, "503618"
    await LockedJbd().join(rig, "pack", secret=secret)
    await LockedJbd().join(rig, "mistyped", secret=wrong)
    await LockedJbd().join(rig, "forgotten")
    await Jbd().join(rig, "open")
    await rig.start("--log-level", "debug", wait=False)
    assert (await rig.state("pack"))["voltage"] == 13.2
    await rig.gateway.logs("refuses the password; check secret")
    await rig.gateway.logs("does it want a password as secret?")
    await rig.gateway.stop()

    checked = await run("check", "-c", rig.write_config(), env=await rig.environment())
    shown = rig.gateway.log + checked.stdout + checked.stderr
    shown += "".join(heard.raw.decode() for heard in rig.inbox.heard)
    assert (checked.status, secret in shown, wrong in shown) == (0, False, False)


@pytest.mark.parametrize("secret", ["pässword", "password\n", "password" * 5, ["password"]])
async def test_a_secret_that_no_model_takes_is_refused_without_being_shown(rig, secret):
    table = {"protocol": "aiobmsble", "ble": "AA:BB:CC:00:00:01", "secret": secret}
    rig.config["devices"]["van"] = table
    outcome = await run("check", "-c", rig.write_config())
    assert (outcome.status, "devices.van.secret must be" in outcome.stderr) == (2, True)
    assert "ssword" not in outcome.stderr
