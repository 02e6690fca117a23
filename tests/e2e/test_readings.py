"""Each family, over each of its links, through the real daemon and Mosquitto."""

import re

import pytest

from gateway.model import Reading
from tests.support.rig import ROOT, simulator
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until

LINKS = [
    in_real_time("jk", "pty"),
    ("jk", "tcp"),
    ("jk-ble", "ble"),
    ("jk-modbus", "pty"),
    ("jk-modbus", "tcp"),
    ("bwbm", "pty"),
    in_real_time("bwbm", "tcp"),
    ("bwbm", "ble"),
    ("seplos-ble", "pty"),
    ("seplos-ble", "tcp"),
    in_real_time("seplos-ble", "ble"),
    in_real_time("seplos-rs485", "pty"),
    ("seplos-rs485", "tcp"),
    in_real_time("topbms", "pty"),
]
MAKERS = {"jk": "JK", "bwbm": "BWBM", "seplos": "Seplos", "topbms": "TOPBMS"}


@pytest.mark.parametrize(("protocol", "link"), LINKS)
async def test_a_quirky_pack_is_published_with_its_true_values(rig, protocol, link):
    sim = simulator(protocol, quirks=True, fixed_current=-12.5, temperature=-7, remaining=140.1)
    await rig.add("pack", protocol, link, sim=sim)
    await rig.start()
    await until(lambda: len(rig.inbox.on(f"{ROOT}/pack/state")) >= 8)

    states = rig.inbox.payloads(f"{ROOT}/pack/state")
    for state in states:
        assert list(state) == list(Reading().as_payload())
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", state["time"])
        assert (state["current"], state["status"], state["soc"]) == (-12.5, "discharging", 50)
        assert state["cell_voltages"] == pytest.approx(
            [c / 1000 for c in sim.pack.cells], abs=0.0011
        )
        assert state["voltage"] == pytest.approx(sim.pack.voltage, abs=0.06)
        assert state["power"] == pytest.approx(state["voltage"] * -12.5, abs=0.051)
        assert state["temperatures"][0] == -7
        assert (state["alarms"], state["energy_in"]) == ([], 0)
    times = [state["time"] for state in states]
    assert times == sorted(set(times))

    info = await rig.inbox.first(f"{ROOT}/pack/info")
    maker = MAKERS[protocol.partition("-")[0]]
    assert (info["protocol"], info["manufacturer"], info["cell_count"]) == (protocol, maker, 16)
    await rig.inbox.first(f"{ROOT}/pack/settings", lambda s: 280 in s.values())
    assert await rig.gateway.stop() == 0
    assert "Traceback" not in rig.gateway.log


async def test_what_is_retained(rig):
    await rig.add("shed", "jk")
    await rig.start()
    await rig.inbox.first(f"{ROOT}/shed/info")
    late = await rig.listen(f"{ROOT}/#")
    await late.first(f"{ROOT}/shed/state")

    retained = {heard.topic.removeprefix(f"{ROOT}/") for heard in late.heard if heard.retained}
    assert {topic for topic in retained if "/ha/" not in topic} == {
        "status",
        "instance",
        "shed/alarms",
        "shed/availability",
        "shed/cells",
        "shed/info",
        "shed/settings",
    }
    health = rig.inbox.last(f"{ROOT}/health")
    assert {"version", "uptime", "buffered"} <= health.keys()
    assert list(health["devices"]["shed"]) == [
        "readings",
        "timeouts",
        "bad_frames",
        "reconnects",
        "implausible",
        "last_error",
        "signal_strength",
    ]


async def test_alarms_are_raised_and_cleared_once(rig):
    sim = await rig.add("shed", "jk")
    await rig.start()
    sim.alarm_bits = 1 << 9 | 1
    state = await rig.state("shed", lambda state: state["alarms"])
    assert (state["alarms"], state["warnings"]) == (["charge_undertemperature"], ["low_soc"])
    assert state["charge_enabled"] is False
    await rig.state("shed")
    sim.alarm_bits = 0
    await until(lambda: len(rig.inbox.on(f"{ROOT}/shed/event")) == 4)

    events = rig.inbox.on(f"{ROOT}/shed/event")
    assert [(e.payload["type"], e.payload["level"], e.payload["name"], e.qos) for e in events] == [
        ("raised", "alarm", "charge_undertemperature", 1),
        ("raised", "warning", "low_soc", 1),
        ("cleared", "alarm", "charge_undertemperature", 1),
        ("cleared", "warning", "low_soc", 1),
    ]


async def test_a_seplos_master_publishes_its_bank_until_it_has_no_slaves(rig):
    sim = await rig.add("house", "seplos-ble", sim=simulator("seplos-ble", fixed_current=10))
    sim.slaves = 2
    await rig.start()
    totals = await rig.state("house_bank")
    assert (totals["current"], totals["full_capacity"]) == (30, 840)
    assert totals["extra"]["packs_online"] == [0, 1, 2]

    await rig.gateway.stop()
    sim.slaves = 0
    await rig.start()
    await rig.availability("house_bank", "")


async def test_a_removed_device_leaves_nothing_on_the_broker(rig):
    await rig.add("old", "jk", allow=["switches"])
    await rig.add("new", "jk")
    await rig.start()
    await rig.inbox.first(f"{ROOT}/old/info")
    await rig.gateway.stop()
    del rig.config["devices"]["old"]
    await rig.start()

    late = await rig.listen()
    await late.first(f"{ROOT}/new/state")
    assert [heard.topic for heard in late.heard if re.search("[/_]old/", heard.topic)] == []


async def test_the_jk_password_reaches_no_topic_log_or_file(rig):
    await rig.add("shed", "jk", sim=simulator("jk", quirks=True), allow=["settings"])
    await rig.start("--log-level", "debug", "--record", rig.folder / "traffic.log")
    assert (await rig.command("shed", "sleep_delay", 20))["status"] == "ok"
    await rig.gateway.stop()

    files = [path for path in rig.folder.rglob("*") if path.is_file()]
    assert {"traffic.log", "home.sqlite3"} <= {path.name for path in files}
    for data in [heard.raw for heard in rig.inbox.heard] + [path.read_bytes() for path in files]:
        assert b"s3cret" not in data
        assert b"s3cret".hex() not in re.sub(rb"[^0-9a-f]", b"", data.lower()).decode()
