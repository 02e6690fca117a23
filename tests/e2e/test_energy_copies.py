"""The energy counters' copy on the broker, and their reset."""

import shutil

import pytest

from tests.support.relay import Relay
from tests.support.rig import ROOT, simulator

ENERGY = f"{ROOT}/pack/energy"


@pytest.fixture(autouse=True)
async def _pack(rig):
    await rig.add("pack", "jk", sim=simulator("jk", fixed_current=300))
    rig.config["gateway"]["save_interval"] = 0.5
    await rig.start_broker()


async def count_to(rig, kwh):
    await rig.start()
    await rig.state("pack", lambda state: state["energy_in"] >= kwh)
    await rig.gateway.stop()


def counters(rig, *names):
    """Every `energy_in` on these topics, in the order of arrival."""
    topics = [f"{ROOT}/pack/{name}" for name in names]
    return [heard.payload["energy_in"] for heard in rig.inbox.heard if heard.topic in topics]


def copy_state(rig, source, target):
    shutil.rmtree(rig.folder / target, ignore_errors=True)
    shutil.copytree(rig.folder / source, rig.folder / target)


@pytest.mark.parametrize("is_broker_late", [False, True])
async def test_a_state_file_that_went_back_goes_on_from_the_broker(rig, is_broker_late):
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config |= {"mqtt": {"url": relay.url}, "buffer": {"interval": 0}}
    await count_to(rig, 0.005)
    copy_state(rig, "state", "card")
    await count_to(rig, 0.1)
    copy_state(rig, "card", "state")
    highest = max(counters(rig, "state", "ha/detail"))
    rig.inbox.heard.clear()

    if is_broker_late:
        relay.cut()
    gateway = await rig.start(wait=False)
    await gateway.logs("online device=pack")
    relay.restore()
    await rig.state("pack", lambda state: state["energy_in"] > highest + 0.01)
    assert min(counters(rig, "state", "backfill", "ha/detail", "energy")) >= highest
    assert bool(counters(rig, "backfill")) == is_broker_late
    assert gateway.log.count("the energy counters go on from the broker's device=pack") == 1


@pytest.mark.parametrize(
    "copy",
    [
        {"energy_in": 0.001, "energy_out": 0, "resets": 0},
        {"energy_in": -1, "energy_out": 0, "resets": 9},
        {"energy_in": 1e300, "energy_out": 0, "resets": 0},
        {"energy_in": "900", "energy_out": 0, "resets": 0},
        {"energy_in": 900, "energy_out": 0, "resets": 2**63},
        [900],
        b"\xff",
    ],
)
async def test_a_lower_or_senseless_copy_changes_nothing(rig, copy):
    await count_to(rig, 0.01)
    await rig.inbox.publish(ENERGY, copy, retain=True)
    rig.inbox = await rig.listen(f"{ROOT}/pack/state")
    gateway = await rig.start()
    assert 0.01 <= counters(rig, "state")[0] < 0.05
    assert "go on from" not in gateway.log


@pytest.mark.parametrize("old_copy", ["in the file", "on the broker"])
async def test_a_reset_outranks_every_older_copy(rig, old_copy):
    wrong = {"energy_in": 1498817.0, "energy_out": 779.12, "resets": 0}
    await rig.inbox.publish(ENERGY, wrong, retain=True)
    await count_to(rig, 1498817.001)
    copy_state(rig, "state", "card")
    await rig.start()
    result = await rig.command("pack", "reset_energy", {"energy_in": 812.4}, confirm="pack")
    assert result["status"] == "ok"
    assert (await rig.state("pack"))["energy_in"] == pytest.approx(812.4, abs=0.01)
    await rig.gateway.stop()

    if old_copy == "in the file":
        copy_state(rig, "card", "state")
    else:
        await rig.inbox.publish(ENERGY, wrong, retain=True)
    await rig.start()
    state = await rig.state("pack")
    assert (state["energy_in"], state["energy_out"]) == (pytest.approx(812.42, abs=0.02), 779.12)
    assert (await (await rig.listen(ENERGY)).first(ENERGY))["resets"] == 1


async def test_a_reset_needs_a_confirmation_and_a_sound_value_and_works_for_a_bank(rig):
    await rig.add("other", "jk", sim=simulator("jk", fixed_current=300))
    rig.config["banks"] = {"all": {"members": ["pack", "other"]}}
    await rig.start()
    await rig.state("all", lambda state: state["energy_in"] > 0.05)
    assert '"confirm": "all"' in (await rig.command("all", "reset_energy", True))["error"]
    for value in False, 0, {}, {"energy_in": -1}, {"energy_in": True}, {"energy": 1}:
        result = await rig.command("all", "reset_energy", value, confirm="all")
        assert "takes true for 0, or kWh" in result["error"]
    assert (await rig.state("all"))["energy_in"] > 0.05
    assert (await rig.command("all", "reset_energy", True, confirm="all"))["status"] == "ok"
    assert (await rig.state("all"))["energy_in"] < 0.01
    assert (await rig.state("pack"))["energy_in"] > 0.02
