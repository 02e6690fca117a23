"""Bluetooth faults and shared adapters, through the real daemon and unmocked bleak."""

import signal
from contextlib import asynccontextmanager

import psutil
import pytest

from tests.support.rig import ROOT, simulator
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until


def peripheral(rig, device_id):
    return rig.bluez.peripherals[rig.config["devices"][device_id]["ble"]]


async def readings(rig, device_id, count):
    for _ in range(count):
        await rig.state(device_id)


@asynccontextmanager
async def out_of_range(rig):
    peripheral(rig, "pack").leave_range()
    yield
    peripheral(rig, "pack").in_range = True


@asynccontextmanager
async def refusing_connections(rig):
    rig.hosts["pack"].unplug()
    yield
    await rig.hosts["pack"].plug_in()


@asynccontextmanager
async def bluetoothd_stopped(rig):
    await rig.bluez.stop_bluetoothd()
    yield
    await rig.bluez.start_bluetoothd()


@asynccontextmanager
async def bluetoothd_crashed(rig):
    await rig.bluez.stop_bluetoothd(crash=True)
    yield
    await rig.bluez.start_bluetoothd()


@asynccontextmanager
async def no_dbus(rig):
    await rig.bluez.stop_bus()
    yield
    await rig.bluez.start_bus()


@asynccontextmanager
async def powered_off(rig):
    await rig.bluez.bluetoothd.adapters["hci0"].power(False)
    yield
    await rig.bluez.bluetoothd.adapters["hci0"].power(True)


@asynccontextmanager
async def adapter_unplugged(rig):
    await rig.bluez.bluetoothd.unplug("hci0")
    yield
    rig.bluez.bluetoothd.plug_in("hci1")  # as a dongle may after a reset


FAULTS = {
    out_of_range: "was not seen",
    refusing_connections: "does not accept a connection",
    bluetoothd_stopped: "is bluetoothd running",
    bluetoothd_crashed: "is bluetoothd running",
    no_dbus: "can D-Bus be reached",
    powered_off: "Bluetooth is off",
    adapter_unplugged: "no Bluetooth adapter was found",
}


@pytest.mark.parametrize(
    "fault", [in_real_time(f) if f is bluetoothd_crashed else f for f in FAULTS]
)
async def test_a_pack_goes_offline_says_why_and_returns(rig, fault):
    await rig.add("pack", "bwbm", "ble", stale_after=2)
    await rig.add("wired", "bwbm")
    await rig.start()

    async with fault(rig):
        await rig.availability("pack", "offline")
        await rig.gateway.logs(FAULTS[fault])
        await rig.state("wired")
    await rig.state("pack")

    await rig.availability("pack", "online")
    assert "Traceback" not in rig.gateway.log
    assert await rig.gateway.stop() == 0
    await until(lambda: not peripheral(rig, "pack").link)


@pytest.mark.parametrize("fault", [no_dbus, bluetoothd_crashed, adapter_unplugged, powered_off])
async def test_without_bluetooth_at_start_one_line_is_logged_and_wired_packs_run(rig, fault):
    await rig.add("pack", "bwbm", "ble")
    await rig.add("wired", "bwbm")
    await rig.environment()

    async with fault(rig):
        await rig.start(wait=False)
        await rig.gateway.logs(FAULTS[fault])
        await readings(rig, "wired", 15)
        [line] = [line for line in rig.gateway.log.splitlines() if " info " not in line]
        assert FAULTS[fault] in line
        assert not rig.inbox.on(f"{ROOT}/pack/state")
    await rig.state("pack")


async def test_a_pack_that_stays_connected_but_falls_silent_is_connected_anew(rig):
    await rig.add("pack", "bwbm", "ble", stale_after=2)
    await rig.start()
    peripheral(rig, "pack").is_silent = True
    await rig.availability("pack", "offline")
    await rig.state("pack")
    assert len(peripheral(rig, "pack").connections) == 2


async def test_a_pack_still_held_by_a_crashed_process_is_freed(rig):
    await rig.add("pack", "seplos-ble", "ble")
    await rig.start()
    await rig.gateway.stop(signal.SIGKILL)
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    assert not peripheral(rig, "pack").advertises

    await rig.start()
    assert len(peripheral(rig, "pack").connections) == 2


async def test_descriptors_stay_flat_over_reconnects(rig):
    await rig.add("pack", "seplos-ble", "ble")
    await rig.start()
    pack, daemon = peripheral(rig, "pack"), psutil.Process(rig.gateway.pid)

    async def reconnect():
        before = len(pack.connections)
        pack.drop_link()
        await until(lambda: len(pack.connections) > before)
        await rig.state("pack")
        return daemon.num_fds()

    counts = [await reconnect() for _ in range(16)]
    assert min(counts[-4:]) <= max(counts[:4])


async def test_packs_on_one_adapter_take_turns_and_an_absent_one_holds_up_no_other(rig):
    present = ["one", "two", "three", "four"]
    for device_id in "absent", *present:
        await rig.add(device_id, "bwbm", "ble")
    rig.config["devices"]["two"]["adapter"] = "hci0"  # the same one, by its name
    peripheral(rig, "absent").in_range = False
    await rig.start(wait=False)
    for device_id in present:
        await rig.state(device_id)
    await rig.gateway.logs("was not seen")

    for device_id in present:
        peripheral(rig, device_id).drop_link()
    await until(lambda: all(len(peripheral(rig, each).connections) == 2 for each in present))
    for device_id in present:
        await rig.state(device_id)

    assert rig.bluez.collisions == []
    assert rig.gateway.log.count("was not seen") == 1


async def test_adapter_picks_another_adapter(rig):
    await rig.add("near", "bwbm", "ble")
    await rig.add("far", "bwbm", "ble", adapter="hci1")
    await rig.add("astray", "bwbm", "ble", adapter="hci7")
    rig.bluez.adapter_names = ["hci2", "hci1", "hci0"]
    await rig.start(wait=False)
    await rig.state("near")
    await rig.state("far")

    await rig.gateway.logs("there is no Bluetooth adapter hci7, only hci0, hci1, hci2")
    used = [peripheral(rig, each).connections for each in ("near", "far", "astray")]
    assert used == [["hci0"], ["hci1"], []]


async def test_a_module_may_write_and_notify_through_two_characteristics_of_one_uuid(rig):
    await rig.add("pack", "bwbm", "ble", allow=["switches"])
    peripheral(rig, "pack").has_twin_characteristics = True
    await rig.start()
    assert (await rig.command("pack", "charge", False))["status"] == "ok"


async def test_a_module_that_lists_no_services_is_discovered_anew(rig):
    await rig.add("pack", "jk", "ble")
    peripheral(rig, "pack").lists_no_services = True
    await rig.start()
    assert "connects, but lists no services" in rig.gateway.log


async def test_a_wrong_protocol_is_named(rig):
    await rig.add("pack", "bwbm", "ble")
    rig.config["devices"]["pack"]["protocol"] = "seplos"
    await rig.start(wait=False)
    await rig.gateway.logs("has no service ff00; is the protocol right?")


@pytest.mark.real_time
async def test_a_seplos_parameter_block_is_written_in_the_smallest_packets(rig):
    sim = simulator("seplos-ble")
    await rig.add("house", "seplos-ble", "ble", sim=sim, allow=["settings"], chemistry="lfp")
    await rig.start()
    before = sim.block

    result = await rig.command("house", "cell_overvoltage_protection", 3.64)

    assert (result["status"], result["value"]) == ("ok", 3.64)
    assert 0 < sum(old != new for old, new in zip(before, sim.block, strict=True)) <= 2
    assert (peripheral(rig, "house").mtu, peripheral(rig, "house").longest_write) == (23, 20)
