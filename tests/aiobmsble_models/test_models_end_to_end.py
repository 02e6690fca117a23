"""JK, JBD and Daly through the real daemon, the library and unmocked bleak."""

import asyncio
import json

import psutil
import pytest

from gateway import protocols
from gateway.errors import NoReply
from gateway.links.endpoint import Endpoint
from gateway.model import Reading
from gateway.model.battery import Health
from gateway.protocols.aiobmsble.freshness import OLDEST_FRAME
from gateway.protocols.base.driver import BusAddress
from tests.aiobmsble_models.stand_ins import Daly, Jbd, Jk
from tests.support.process import run
from tests.support.rig import EVERYTHING, ROOT, simulator
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until

pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
pytestmark = pytest.mark.shared_clock

COMMON = {
    "voltage": 13.2,
    "current": -12.5,
    "power": -165,
    "status": "discharging",
    "soc": 60,
    "remaining_capacity": 60,
    "full_capacity": None,
    "cycles": 17,
    "cell_voltages": [3.301, 3.312, 3.298, 3.305],
    "cell_delta": 0.014,
    "temperatures": [21, -7],
    "ambient_temperature": None,
    "charge_enabled": False,
    "discharge_enabled": True,
    "balancing": True,
    "alarms": [],
    "warnings": None,
}
OWN_KEYS = "rated_capacity", "soh", "mosfet_temperature", "balancing_cells"


@pytest.mark.parametrize(
    ("kind", "own", "maker", "firmware", "alarm"),
    [
        in_real_time(Jk, (100, 98, 33, None), "Jikong", "11.26", "other_fault"),
        (Jbd, (100, None, None, [2]), "Jiabaida", "2.1", "cell_undervoltage"),
        (Daly, (None, None, 33, None), "Daly", "v7", "other_fault"),
    ],
)
async def test_a_model_is_detected_and_published(rig, kind, own, maker, firmware, alarm):
    bms = await kind().join(rig, "pack", allow=EVERYTHING)
    rig.config["gateway"]["save_interval"] = 0.2
    await rig.start()

    state = await rig.state("pack")
    assert list(state) == list(Reading().as_payload())
    assert {key: state[key] for key in COMMON} == COMMON
    assert tuple(state[key] for key in OWN_KEYS) == own
    info = await rig.inbox.first(f"{ROOT}/pack/info", lambda info: info["firmware"])
    assert (info["protocol"], info["cell_count"]) == ("aiobmsble", 4)
    assert (info["manufacturer"], info["firmware"]) == (maker, firmware)

    config = await rig.inbox.first(
        "homeassistant/device/+/config", lambda c: c["device"].get("manufacturer") == maker
    )
    assert {"voltage", "soc", "cell_4", "energy_in"} <= config["components"].keys()
    assert {c["platform"] for c in config["components"].values()} <= {
        "sensor",
        "binary_sensor",
        "button",
    }

    commands = {c.get("command_topic") for c in config["components"].values()}
    assert commands == {None, f"{ROOT}/pack/set/release", f"{ROOT}/pack/set/adopt"}

    result = await rig.command("pack", "charge", True)
    assert (result["status"], "read-only" in result["error"]) == ("refused", True)

    bms.amps, bms.problem = 300, 0b10
    state = await rig.state("pack", lambda state: state["energy_in"] > 0)
    assert (state["current"], state["status"], state["alarms"]) == (300, "charging", [alarm])
    assert await rig.gateway.stop() == 0
    assert "Traceback" not in rig.gateway.log
    await until(lambda: not bms.peripheral.link)


async def test_models_and_our_own_family_share_an_adapter_and_a_bank(rig):
    await Jk().join(rig, "jk")
    await Jbd().join(rig, "jbd")
    await Daly().join(rig, "daly")
    await rig.add("own", "bwbm", "ble", sim=simulator("bwbm", fixed_current=10))
    rig.config["banks"] = {"all": {"members": ["jk", "jbd", "daly", "own"]}}
    await rig.start()

    bank = await rig.state("all", lambda state: not state["extra"]["missing_members"])
    assert bank["current"] == 10 - 3 * 12.5
    assert 0 < bank["soc"] <= 100  # though a Daly reports no capacity
    assert rig.bluez.collisions == []


async def test_model_overrides_detection(rig):
    misleading, nameless = Jbd(), Jbd()
    misleading.manufacturer_data, misleading.name, nameless.name = {0x0102: b"\0"}, "x", "y"
    await misleading.join(rig, "like_daly", model="JBD")
    await nameless.join(rig, "unknown")
    await Jbd().join(rig, "mistaken", model="daly")
    await rig.start(wait=False)

    assert (await rig.state("like_daly"))["voltage"] == 13.2
    await rig.gateway.logs("advertises like no model that aiobmsble knows; set model")
    await rig.gateway.logs("does not answer as daly; is the model right?")
    assert nameless.peripheral.connections == []
    assert "Traceback" not in rig.gateway.log


async def test_an_advertisement_that_fits_two_models_is_not_guessed_at(rig):
    bms = Jbd()
    bms.manufacturer_data = {0x0102: b"\0"}
    await bms.join(rig, "pack")
    await rig.start(wait=False)
    await rig.gateway.logs("advertises like daly and jbd; set model")


async def test_scan_names_the_models(rig):
    for device_id, kind in {"a": Jk, "b": Jbd, "c": Daly}.items():
        await kind().join(rig, device_id)
    outcome = await run("scan", "--ble", "--json", env=await rig.environment())
    found = sorted(
        (d["ble"][-2:], d["protocol"], d.get("model")) for d in json.loads(outcome.stdout)
    )
    assert found == [
        ("01", "jk-ble", None),
        ("02", "aiobmsble", "jbd"),
        ("03", "aiobmsble", "daly"),
    ]


async def test_the_library_never_reconnects_out_of_turn_and_leaks_nothing(rig):
    bms = await Jbd().join(rig, "pack", interval=0.05)
    (await Jbd().join(rig, "absent")).peripheral.in_range = False  # so scans are under way
    await rig.start(wait=False)
    daemon, counts = psutil.Process(rig.gateway.pid), []
    for _ in range(10):
        await rig.state("pack")
        counts.append(daemon.num_fds())
        before = len(bms.peripheral.connections)
        bms.peripheral.drop_link()
        await until(lambda before=before: len(bms.peripheral.connections) > before)

    assert rig.bluez.collisions == []
    assert min(counts[-3:]) <= max(counts[:3])
    assert "Traceback" not in rig.gateway.log


async def test_a_silent_pack_goes_offline_and_is_connected_anew(rig):
    bms = await Jbd().join(rig, "pack", stale_after=2)
    await rig.start()
    bms.peripheral.is_silent = True
    await rig.availability("pack", "offline")
    await rig.state("pack")
    assert len(bms.peripheral.connections) == 2


async def test_a_pack_returns_after_bluetoothd_crashes(rig):
    await Daly().join(rig, "pack", stale_after=2)
    await rig.start()
    await rig.bluez.stop_bluetoothd(crash=True)
    await rig.availability("pack", "offline")
    await rig.bluez.start_bluetoothd()
    await rig.state("pack")
    assert "Traceback" not in rig.gateway.log


@pytest.fixture
async def jk(rig, monkeypatch):
    """A stand-in, and a driver in this process that has read it once."""
    bms = await Jk().join(rig, "pack")
    for name, value in (await rig.environment()).items():
        monkeypatch.setenv(name, value)
    family = protocols.family("aiobmsble")
    link = family.link(Endpoint("ble", bms.peripheral.address), [BusAddress()])
    rig.push_async_callback(link.close)
    await link.open()
    driver = family.driver(BusAddress(), Health())
    driver.attach(link)
    await driver.read()
    return bms, driver


async def test_a_frame_that_was_sent_long_ago_is_not_a_reading(jk):
    bms, driver = jk
    bms.send(bms.status())
    bms.amps = 7
    await asyncio.sleep(2 * OLDEST_FRAME)  # the frame's age is what is tested
    assert (await driver.read()).current == 7


async def test_noise_does_not_revive_the_last_frame(jk):
    bms, driver = jk
    bms.answer = lambda _: b"noise"
    with pytest.raises(NoReply):
        await driver.read()
    assert driver.health.timeouts == 1
