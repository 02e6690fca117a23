"""The watch on the cells, from a simulated BMS to the brokers and the command line."""

import pytest

from gateway import protocols
from gateway.config import parse_config
from gateway.simulation.devices import simulate
from tests.docs.test_schema import faults
from tests.support.cells import SteppingPack, store_finding
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.process import run
from tests.support.rig import EVERYTHING, ROOT

CELLS = f"{ROOT}/pack/cells"


async def start_with_finding(rig):
    await store_finding(parse_config(rig.config).gateway.state_file, "pack")
    await rig.start()
    return await rig.inbox.first(CELLS, lambda report: report["risen"])


async def test_a_joint_that_goes_bad_is_reported_and_outlasts_a_restart(rig):
    pack = SteppingPack()
    pack.milliohms[8] = 1.7
    sim = simulate(protocols.family("jk"), pack, None, quirks=False)
    await rig.add("pack", "jk", sim=sim)
    await rig.start()
    first = await rig.inbox.first(CELLS)
    assert (first["steps"], first["risen"], first["excess"]) == (0, None, None)
    sound = await rig.inbox.first(CELLS, lambda report: report["risen"] == [], timeout=200)
    assert (sound["resistance"], sound["excess"][8]) == (0.7, 1.0)
    pack.milliohms[4] = 1.1
    bad = await rig.inbox.first(CELLS, lambda report: report["risen"], timeout=200)
    assert [(each["cell"], each["by"]) for each in bad["risen"]] == [(5, 0.4)]
    assert rig.inbox.payloads(CELLS) == [first, sound, bad]
    assert [faults("cells", each) for each in (first, sound, bad)] == [[], [], []]
    assert (await rig.state("pack"))["alarms"] == []
    await rig.gateway.logs("Cell 5 or its connection has had 0.40 mΩ more")

    for _ in range(12):
        await rig.state("pack")
    await rig.gateway.stop()
    shown = (await run("read", "-c", rig.write_config(), "pack")).stdout
    assert "Risen: cell 5 by 0.40 mΩ" in shown
    assert "9:+1.00" in shown
    restored = rig.inbox.next(CELLS, lambda report: report["steps"] > bad["steps"])
    await rig.start()
    assert (await restored)["risen"] == bad["risen"]


async def test_reset_cells_needs_no_allow_writes_nothing_and_outlasts_a_crash(rig):
    sim = await rig.add("pack", "jk")
    rig.config["banks"] = {"all": {"members": ["pack", "other"]}}
    await rig.add("other", "jk")
    report = await start_with_finding(rig)
    assert faults("cells", report) == []
    through_daemon = (await run("read", "-c", rig.write_config(), "pack")).stdout
    assert "Risen: cell 5 by 0.50 mΩ" in through_daemon
    assert "cell 3 came first" in through_daemon
    fleet = await run("fleet", "--mqtt", rig.broker.url, "--seconds", "2")
    assert "cell 5 resistance up 0.50 mΩ" in " ".join(fleet.stdout.split())
    for device_id, value in ("pack", False), ("pack", [1]), ("all", True):
        assert (await rig.command(device_id, "reset_cells", value))["status"] == "refused"
    assert rig.inbox.last(CELLS) == report
    assert (await rig.command("pack", "reset_cells", True))["status"] == "ok"
    after = await rig.inbox.first(CELLS, lambda report: report["risen"] is None)
    assert (after["steps"], after["last_empty"], sim.written) == (0, report["last_empty"], [])
    assert rig.inbox.payloads(f"{ROOT}/all/cells") == []
    await rig.state("pack")
    await rig.state("pack")
    rig.gateway.kill()
    await rig.gateway.ended()
    restarted = rig.inbox.next(CELLS)
    await rig.start()
    assert (await restarted)["risen"] is None


@pytest.mark.parametrize(("allow", "status"), [([], "refused"), (["switches"], "ok")])
async def test_the_uplink_gets_the_report_and_resets_only_with_an_allow(rig, allow, status):
    await rig.add("pack", "jk")
    (folder := rig.folder / "central").mkdir()
    central = await rig.enter_async_context(Mosquitto(folder, ""))
    inbox = await rig.enter_async_context(Inbox(central.port))
    rig.config["uplink"] = {"url": central.url, "allow": allow}
    assert await start_with_finding(rig) == await inbox.first(CELLS)
    await inbox.publish(f"{ROOT}/pack/set/reset_cells", "true")
    assert (await inbox.first(f"{ROOT}/pack/result"))["status"] == status
    for each in inbox, rig.inbox:
        await each.first(CELLS, lambda report: (report["risen"] is None) == bool(allow))


async def test_a_written_compensation_starts_a_new_baseline(rig):
    await rig.add("pack", "seplos-rs485", allow=EVERYTHING)
    await start_with_finding(rig)
    await rig.inbox.first(f"{ROOT}/pack/settings")
    await rig.state("pack")
    assert rig.inbox.last(CELLS)["risen"]
    result = await rig.command("pack", "compensation_1_resistance", 0.5, confirm="pack")
    assert result["status"] == "ok"
    await rig.inbox.first(CELLS, lambda report: report["risen"] is None)


@pytest.mark.parametrize("by_daemon", [True, False])
async def test_an_adopted_pack_starts_with_nothing(rig, by_daemon):
    sim = await rig.add("pack", "jk", allow=["switches"])
    await start_with_finding(rig)
    await rig.gateway.stop()
    await rig.add("pack", "bwbm", "tcp", allow=["switches"])
    if by_daemon:
        await rig.start()
        await rig.inbox.first(CELLS, lambda report: report["why_not_measured"])
        assert (await rig.command("pack", "adopt", True, confirm="pack"))["status"] == "ok"
    else:
        adopted = await run("settings", "-c", rig.write_config(), "pack", "adopt")
        assert adopted.status == 0
        await rig.start()
    fresh = await rig.inbox.first(CELLS, lambda report: report["summary"].startswith("Not enough"))
    assert (fresh["steps"], fresh["last_empty"], sim.written) == (0, None, [])
