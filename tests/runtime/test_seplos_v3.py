"""Seplos V3 on a wire, through the whole runtime: polled, written and overheard."""

import asyncio

import pytest

from gateway.errors import SendingBlocked
from gateway.model import Alarm
from gateway.model.command import Status
from gateway.protocols.base import modbus
from gateway.protocols.base.simulator import Writes
from gateway.protocols.seplos_v3.settings import PARAMETERS
from gateway.protocols.seplos_v3.simulator import BankMaster
from tests.runtime.test_jk_modbus import another_value
from tests.support.links import connect
from tests.support.racks import WRITABLE, add_wire, cycles_seen, numbered_packs
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until


async def start(rig, **pack):
    sim = simulator("seplos-v3", fixed_current=0, **pack)
    await rig.add("pack", "seplos-v3", sim=sim, **WRITABLE)
    return sim, await RunningSite.start(rig)


async def start_bank(rig, count, addresses, **keys):
    master = BankMaster(numbered_packs("seplos-v3", count))
    await add_wire(rig, "seplos-v3", [master], addresses, **keys)
    return master, await RunningSite.start(rig, wait=False)


@pytest.mark.parametrize("cells", [8, 15, 16])
async def test_a_lone_pack_answers_at_address_0_and_shows_no_unused_slot(rig, cells):
    sim, site = await start(rig, cell_count=cells)
    sim.flags[9], sim.flags[6] = 0x06, 0x04
    reading = await site.more_readings("pack", 2)
    assert (len(reading.cell_voltages), reading.temperatures) == (cells, [21] * 4)
    assert (reading.alarms, reading.warnings) == (
        [Alarm.CELL_OVERVOLTAGE],
        [Alarm.CELL_UNDERVOLTAGE],
    )
    assert (reading.balancing_cells, reading.rated_capacity) == ([3], 280)
    assert site.batteries["pack"].info.serial_number == sim.serial_number


async def test_every_parameter_is_written_in_one_register_and_changes_nothing_else(rig):
    sim, site = await start(rig)
    battery = site.batteries["pack"]
    await until(lambda: "balancing" in battery.settings)
    for setting in (each for each in PARAMETERS if each.writable and each.name != "cell_count"):
        before = dict(battery.settings)
        value = another_value(setting, before[setting.name])
        result = await site.set(setting.name, value, confirm="pack")
        if result.status is Status.REFUSED:  # the factory's values leave no room above some
            value = round(before[setting.name] - setting.kind.step, 6)
            result = await site.set(setting.name, value, confirm="pack")
        assert (result.status, result.error) == (Status.OK, None), setting.name
        assert battery.settings == before | {setting.name: value}
        assert modbus.parse(sim.written[-1]).start_and_count == (setting.at, 1)
    assert len(sim.written) > 90


@pytest.mark.parametrize(
    ("writes", "status"),
    [(Writes.IGNORE, Status.FAILED), (Writes.REFUSE, Status.FAILED), (Writes.LATE, Status.OK)],
)
async def test_only_the_read_back_proves_a_write(rig, writes, status):
    sim, site = await start(rig)
    sim.writes = writes
    result = await site.set("charge_current_limit", 100)
    assert (result.status, len(sim.written)) == (status, 1)


@pytest.mark.parametrize(
    ("cells", "name", "value", "reason"),
    [
        (16, "charge_voltage_limit", 60.1, "36.8 to 60 V for 16 lfp cells"),
        (15, "charge_voltage_limit", 57.6, "34.5 to 56.25 V for 15 lfp cells"),
        (16, "charge_voltage_limit", 30, "36.8 to 60 V"),
        (16, "charge_voltage_limit", 59, "pack_overvoltage_protection"),
        (16, "charge_current_limit", 250, "charge_overcurrent_protection"),
        (16, "discharge_current_limit", 250, "discharge_overcurrent_protection"),
    ],
)
async def test_what_the_inverter_is_told_is_held_like_any_limit(rig, cells, name, value, reason):
    sim, site = await start(rig, cell_count=cells)
    result = await site.set(name, value, confirm="pack")
    assert (result.status, sim.written) == (Status.REFUSED, [])
    assert reason in result.error


@pytest.mark.parametrize("name", ["charge", "balancing", "inverter_protocol", "clock"])
async def test_switches_and_hidden_registers_are_not_written(rig, name):
    sim, site = await start(rig)
    assert ((await site.set(name, 0, confirm="pack")).status, sim.written) == (Status.REFUSED, [])


@pytest.mark.parametrize(
    ("register", "words"), [*((each, 1) for each in range(0x1500, 0x151A)), (0x1302, 2)]
)
def test_not_even_a_writable_device_can_send_to_a_control_register_or_a_range(register, words):
    with pytest.raises(SendingBlocked):
        connect("seplos-v3", None)[0].check_request(
            modbus.write_request(0, register, b"\x55\xaa" * words)
        )


async def test_a_bank_is_overheard_and_nothing_is_sent(rig):
    master, site = await start_bank(rig, 3, [1, 2, 3, 4], **WRITABLE)
    await site.more_readings("p3", 6)
    assert [cycles_seen(site, f"p{n}") for n in (1, 2, 3, 4)] == [{1}, {2}, {3}, set()]
    assert "has no pack 4" in site.batteries["p4"].health.last_error
    result = await site.set("charge_current_limit", 100, device_id="p2")
    assert (result.status, "a master pack is using" in result.error) == (Status.REFUSED, True)
    assert master.received == b""


async def test_a_bank_is_published_at_the_update_interval_and_not_at_its_own_pace(rig):
    _, site = await start_bank(rig, 2, [2], interval=2)
    await site.more_readings("p2")
    await asyncio.sleep(20.5)
    assert len(site.readings["p2"]) == 11


@pytest.mark.parametrize("is_silent", [True, False], ids=["silent", "zeros"])
async def test_a_slave_that_is_silent_or_all_zeros_goes_offline_alone(rig, is_silent):
    master, site = await start_bank(rig, 3, [1, 2, 3])
    await site.more_readings("p2")
    slave = master.packs[1]
    zeros = {block: bytes(len(data)) for block, data in slave.live_blocks().items()}
    slave.silent, slave.live_blocks = is_silent, zeros.copy
    await until(lambda: not site.batteries["p2"].online)
    assert [each.online for each in site.batteries.values()] == [True, False, True]
    assert min(reading.voltage for reading in site.readings["p2"]) > 50


async def test_a_polled_pack_of_zeros_goes_offline(rig):
    sim, site = await start(rig)
    sim.live_blocks = {block: bytes(len(data)) for block, data in sim.live_blocks().items()}.copy
    await until(lambda: not site.batteries["pack"].online)
    assert "all zero" in site.batteries["pack"].health.last_error


async def test_the_others_are_still_overheard_when_the_first_device_is_removed(rig):
    master, site = await start_bank(rig, 2, [1, 2])
    await site.more_readings("p1")
    await site.site.remove_device("p1")
    await site.more_readings("p2", 5)
    assert master.received == b""
