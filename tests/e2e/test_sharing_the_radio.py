"""Many packs on one adapter, and the phone app, through the real daemon and unmocked bleak."""

import asyncio
import time
from itertools import pairwise

import pytest

from gateway.protocols.jk.ble.frame import Command
from tests.e2e.test_bluetooth import peripheral, readings
from tests.support.rig import ROOT
from tests.support.waiting import until


def longest_gap(rig, device_id):
    times = [heard.at for heard in rig.inbox.on(f"{ROOT}/{device_id}/state")]
    return max(later - earlier for earlier, later in pairwise([*times, time.monotonic()]))


async def limit_connections(rig, count):
    await rig.environment()
    rig.bluez.bluetoothd.adapters["hci0"].max_connections = count


async def test_a_released_pack_is_free_for_the_phone_and_comes_back_by_itself(rig):
    sim = await rig.add("pack", "jk", "ble", interval=1, stale_after=5)
    await rig.add("other", "bwbm", "ble", interval=1)
    await rig.start()
    pack = peripheral(rig, "pack")

    assert (await rig.command("pack", "release", 20))["status"] == "ok"
    released_at = time.monotonic()
    assert pack.advertises
    sim.board.set("rated_capacity", 123)  # as the phone app may
    await rig.availability("pack", "offline")
    await until(lambda: pack.link)

    assert 19 < time.monotonic() - released_at < 25
    await rig.inbox.first(f"{ROOT}/pack/settings", lambda each: each["rated_capacity"] == 123)
    await rig.availability("pack", "online")
    assert sim.requests == 2 * [Command.DEVICE_INFO, Command.SETTINGS]
    assert rig.has_stayed_online("other")
    assert " error " not in rig.gateway.log


async def test_a_release_refuses_writes_until_it_is_ended(rig):
    sim = await rig.add("pack", "jk", "ble", allow=["switches"])
    await rig.add("wired", "bwbm", interval=1)
    await rig.start()
    for device_id, seconds in [("wired", 5), *(("pack", bad) for bad in (3601, -1, "nan", True))]:
        assert (await rig.command(device_id, "release", seconds))["status"] == "refused"

    await rig.command("pack", "release", 3600)
    result = await rig.command("pack", "charge", False)
    assert (result["status"], "phone app" in result["error"], sim.written) == ("refused", True, [])

    assert (await rig.command("pack", "release", 0))["status"] == "ok"
    await rig.state("pack")
    assert (await rig.command("pack", "charge", False))["status"] == "ok"


async def test_a_phone_that_outstays_the_release_is_waited_for(rig):
    await rig.add("pack", "bwbm", "ble", interval=1)
    await rig.start()
    await rig.command("pack", "release", 2)
    peripheral(rig, "pack").in_range = False  # a connected pack does not advertise
    await rig.gateway.logs("is a phone app connected?")
    peripheral(rig, "pack").in_range = True
    await rig.state("pack")


@pytest.mark.parametrize("protocol", ["bwbm", "jk"])
async def test_a_pack_that_lets_go_stays_online_and_takes_writes(rig, protocol):
    await rig.add("pack", protocol, "ble", keep_connected=False, interval=10, allow=["switches"])
    await rig.start()
    pack = peripheral(rig, "pack")
    for _ in range(3):
        await until(lambda: pack.advertises, timeout=5)
        await rig.state("pack")
    await until(lambda: pack.advertises, timeout=5)

    assert (await rig.command("pack", "charge", False))["status"] == "ok"
    await until(lambda: pack.advertises, timeout=5)
    assert rig.has_stayed_online("pack")
    assert longest_gap(rig, "pack") < 12
    assert [line for line in rig.gateway.log.splitlines() if " info " not in line] == []


async def test_a_full_adapter_is_named_with_the_key_that_helps(rig):
    for device_id in "one", "two", "three":
        await rig.add(device_id, "bwbm", "ble", interval=5)
    await limit_connections(rig, 2)
    await rig.start(wait=False)
    await asyncio.sleep(30)
    await rig.gateway.logs("hci0 has 2 other connections, which may be its limit; set keep_conn")
    assert "range" not in rig.gateway.log


@pytest.mark.parametrize("protocol", ["bwbm", "jk"])
async def test_packs_that_let_go_take_turns_on_the_last_connection(rig, protocol):
    await rig.add("kept", "bwbm", "ble", interval=2)
    guests = [f"guest{number}" for number in range(4)]
    for device_id in guests:
        await rig.add(device_id, protocol, "ble", keep_connected=False, interval=2)
        peripheral(rig, device_id).connecting_takes = 1.5
    await limit_connections(rig, 2)
    await rig.start()
    await asyncio.sleep(45)

    counts = [len(rig.inbox.on(f"{ROOT}/{each}/state")) for each in guests]
    assert min(counts) >= max(3, max(counts) - 1)
    assert [each for each in ["kept", *guests] if not rig.has_stayed_online(each)] == []
    assert longest_gap(rig, "kept") < 3
    assert rig.bluez.collisions == []


@pytest.mark.parametrize("stage", ["connecting_takes", "discovery_takes"])
@pytest.mark.parametrize("seconds", [12, 25])
async def test_a_slow_module_connects_and_holds_up_no_other(rig, stage, seconds):
    await rig.add("slow", "bwbm", "ble", interval=2)
    await rig.add("kept", "bwbm", "ble", interval=2)
    setattr(peripheral(rig, "slow"), stage, seconds)
    await rig.start(wait=False)
    await rig.state("kept", timeout=10)
    await rig.state("slow", timeout=seconds + 10)
    assert longest_gap(rig, "kept") < 3
    assert len(peripheral(rig, "slow").connections) == 1


async def test_an_adapter_is_followed_by_its_address_to_its_new_name(rig):
    address = "00:00:5E:00:53:01"
    await rig.add("pack", "bwbm", "ble", adapter=address.lower())
    rig.bluez.adapter_names = ["hci0", "hci1"]
    await rig.start()

    await rig.bluez.bluetoothd.unplug("hci1")
    await rig.gateway.logs(f"there is no Bluetooth adapter {address.lower()}, only hci0")
    rig.bluez.bluetoothd.plug_in("hci2", address)
    await readings(rig, "pack", 2)
    assert peripheral(rig, "pack").connections == ["hci1", "hci2"]
