"""A Seplos V3 bank over Bluetooth, through the real daemon and unmocked bleak."""

from gateway.protocols.seplos_v3.simulator import BluetoothModule
from tests.support.racks import WRITABLE, numbered_packs
from tests.support.rig import ROOT


async def start(rig, count, configured):
    module = BluetoothModule(numbered_packs("seplos-v3", count, fixed_current=-10))
    module.quirks, module.delay = module.real_quirks, 0.65
    await rig.add("p1", "seplos-v3", "ble", sim=module, interval=1, **WRITABLE)
    [peripheral] = rig.bluez.peripherals.values()
    peripheral.takes_write_requests = False
    devices = rig.config["devices"]
    devices |= {f"p{address}": devices["p1"] | {"address": address} for address in configured}
    await rig.start(wait=False)
    return module


async def test_a_master_its_slaves_and_its_totals_share_one_link_and_take_no_write(rig):
    module = await start(rig, 3, configured=[2, 3])
    for address in 1, 2, 3:
        state = await rig.state(f"p{address}")
        assert (state["cycles"], state["current"], state["alarms"]) == (address, -10, [])
    totals = await rig.state("p1_bank")
    assert (totals["current"], totals["full_capacity"]) == (-30, 840)
    assert (totals["extra"]["pack_count"], totals["extra"]["charge_voltage_limit"]) == (3, 57.6)
    settings = await rig.inbox.first(f"{ROOT}/p1/settings", lambda held: "balancing" in held)
    assert settings["charge_voltage_limit"] == 57.6
    await rig.inbox.first(f"{ROOT}/p1/info", lambda info: info["serial_number"])
    assert {info["serial_number"] for info in rig.inbox.payloads(f"{ROOT}/p2/info")} == {None}

    for device_id in "p1", "p2":
        result = await rig.command(device_id, "charge_current_limit", 100)
        assert (result["status"], "over Bluetooth" in result["error"]) == ("refused", True)
    assert (module.written, len(rig.hosts["p1"].clients)) == ([], 1)
    assert all(rig.has_stayed_online(each) for each in ("p1", "p2", "p3", "p1_bank"))

    module.packs[1].silent = True  # the module goes on giving its last values
    await rig.availability("p2", "offline", timeout=90)
    assert (await rig.state("p1_bank"))["extra"]["packs_online"] == [1, 3]
    assert all(rig.has_stayed_online(each) for each in ("p1", "p3", "p1_bank"))

    module.packs[1].silent = False
    rig.hosts["p1"].hang_up()
    await rig.availability("p2", "online", timeout=90)
    assert (await rig.state("p1_bank"))["current"] == -30


async def test_a_lone_pack_has_no_bank_and_no_slave(rig):
    await start(rig, 1, configured=[2])
    for _ in range(8):
        assert (await rig.state("p1"))["cycles"] == 1
    assert rig.inbox.payloads(f"{ROOT}/p2/state") == []
    assert rig.inbox.payloads(f"{ROOT}/p1_bank/state") == []
    assert "the master has no pack 2" in rig.gateway.log


async def test_a_module_that_gives_no_flags_of_its_slaves_still_gives_their_readings(rig):
    module = await start(rig, 2, configured=[2])
    module.has_slaves_flags = False
    state = await rig.state("p2")
    assert (state["cycles"], state["alarms"], state["charge_enabled"]) == (2, None, None)
