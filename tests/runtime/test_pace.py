"""PACE packs through the whole runtime: cabled, relayed by a master, and overheard."""

import asyncio
import time
from datetime import datetime, timedelta

import pytest

from gateway.model import Alarm
from gateway.model.command import Query, Status
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.simulator import Writes
from gateway.protocols.pace.commands import Command, request
from gateway.protocols.pace.settings import BY_READ, GROUPS
from tests.runtime.test_jk_modbus import another_value
from tests.support.racks import (
    WRITABLE,
    add_wire,
    cycles_seen,
    numbered_pack,
    numbered_packs,
    pace_master,
)
from tests.support.site import RunningSite
from tests.support.waiting import until

FOR_ALL = [request(each, 1, bytes([ALL_PACKS])) for each in (Command.READINGS, Command.FLAGS)]


async def start(rig, sims, addresses, **keys):
    wire = await add_wire(rig, "pace", sims, addresses, **keys)
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: any(site.readings.values()))
    return wire, site


async def start_writable(rig):
    _, site = await start(rig, [sim := pace_master(1, fixed_current=0)], [1], **WRITABLE)
    await until(lambda: site.batteries["p1"].settings)
    return sim, site


@pytest.mark.parametrize(("tail", "flag_tail"), [(0, 12), (1, 13), (14, 14), (22, 17), (26, 13)])
async def test_a_master_relays_its_rack_in_every_record_length(rig, tail, flag_tail):
    master = pace_master(3, remaining=44.8)  # 16 %, which looks like the next cell count
    for sim in master, *master.relayed:
        sim.tail_size, sim.flag_tail_size = tail, flag_tail
    master.relayed[0].protections = 0x01
    _, site = await start(rig, [master], [1, 2, 3])
    for address in 1, 2, 3:
        reading = await site.more_readings(f"p{address}", 2)
        assert cycles_seen(site, f"p{address}") == {address}
        assert (round(reading.soc), reading.soh) == (16, 100 if tail >= 14 else None)
        assert reading.alarms == ([Alarm.CELL_OVERVOLTAGE] if address == 2 else [])
        assert (reading.mosfet_temperature, reading.ambient_temperature) == (25, 23)


@pytest.mark.parametrize(("interval", "delay"), [(1, 0.1), (5, 0.1), (1, 0.9)])
async def test_the_request_for_all_packs_is_sent_once_a_round(rig, interval, delay):
    master = pace_master(6)
    master.relayed[0].silent = True
    wire, site = await start(rig, [master], range(1, 8), interval=interval)
    await until(lambda: site.batteries["p1"].settings)
    master.delay = delay
    await site.more_readings("p6", 2)
    wire.heard.clear()
    before = {device_id: len(readings) for device_id, readings in site.readings.items()}
    for _ in range(10):
        await site.more_readings("p6")
    assert wire.heard[:20] in (FOR_ALL * 10, FOR_ALL[::-1] * 10)
    assert len(wire.heard) <= 22
    for device_id in "p1", "p3", "p4", "p5":
        assert abs(len(site.readings[device_id]) - before[device_id] - 10) <= 1


async def test_16_packs_stay_online_though_their_reply_takes_seconds_at_9600_baud(rig):
    master = pace_master(16)
    answer, loop = master.receive, asyncio.get_running_loop()

    def answer_slowly(data):
        reply = b"".join(answer(data))
        for at in range(0, len(reply), 96):
            loop.call_later(0.3 + at / 960, rig.hosts["wire"].send, reply[at : at + 96])
        return []

    master.receive = answer_slowly
    _, site = await start(rig, [master], range(1, 17))
    for _ in range(12):
        await site.more_readings("p16")
        assert all(battery.online for battery in site.batteries.values())
    assert sum(battery.health.timeouts for battery in site.batteries.values()) == 0
    assert site.batteries["p1"].settings


async def test_a_pack_that_is_absent_or_all_zeros_is_offline_and_comes_back(rig):
    master = pace_master(3)
    _, site = await start(rig, [master], [1, 2, 3, 4])
    await site.more_readings("p2", 2)
    master.relayed[0].silent = True
    await until(lambda: not site.batteries["p2"].online)
    assert "all zero" in site.batteries["p2"].health.last_error
    assert "pack 4 is absent" in site.batteries["p4"].health.last_error
    assert [each.online for each in site.batteries.values()] == [True, False, True, False]
    assert site.readings["p4"] == []
    assert min(reading.voltage for reading in site.readings["p2"]) > 50
    master.relayed[0].silent = False
    await until(lambda: site.batteries["p2"].online)


async def test_a_rack_of_mixed_record_lengths_is_read_by_number(rig):
    master = pace_master(3)
    master.relayed[0].tail_size = 26
    _, site = await start(rig, [master], [1, 2, 3])
    for address in 1, 2, 3:
        await site.more_readings(f"p{address}", 5)
        assert cycles_seen(site, f"p{address}") == {address}


async def test_one_reply_holds_packs_of_different_cell_counts(rig):
    master = pace_master(1)
    master.relayed = [numbered_pack("pace", 2, cell_count=8)]
    wire, site = await start(rig, [master], [1, 2])
    assert len((await site.more_readings("p2", 2)).cell_voltages) == 8
    assert request(Command.READINGS, 2, b"\2") not in wire.heard


async def test_a_rack_that_gives_no_flags_is_read_without_growing_old(rig):
    master = pace_master(10)
    master.ignored = {Command.FLAGS}
    _, site = await start(rig, [master], range(1, 11))
    for _ in range(5):
        reading = await site.more_readings("p10")
        assert (reading.alarms, time.time() - reading.time < 5) == (None, True)


async def test_on_rs485_each_pack_answers_for_itself(rig):
    sims = await rig.add_bus("pace", [2, 3], dead=[4], **WRITABLE)
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: site.batteries["p2"].settings and site.batteries["p3"].settings)
    assert (await site.set("charge", False, device_id="p3")).status is Status.OK
    assert [len(sim.written) for sim in sims.values()] == [0, 1]
    assert [cycles_seen(site, each) for each in ("p2", "p3", "p4")] == [{2}, {3}, set()]
    assert site.batteries["p3"].info.serial_number.endswith("03")


async def test_a_lone_pack_is_not_read_as_the_slave_that_it_lacks(rig):
    _, site = await start(rig, [pace_master(1)], [1, 2])
    await site.more_readings("p1", 10)
    assert site.readings["p2"] == []


@pytest.mark.parametrize("echoes_address", [False, True])
@pytest.mark.parametrize("addresses", [[2], [1, 2]])
async def test_a_relayed_pack_has_no_identity_and_takes_no_write(rig, addresses, echoes_address):
    master = pace_master(2)
    master.echoes_address = echoes_address
    _, site = await start(rig, [master], addresses, **WRITABLE)
    result = await site.set("charge", False, device_id="p2")
    assert (result.status, "relayed by the master" in result.error) == (Status.REFUSED, True)
    await site.more_readings("p2", 3)
    battery = site.batteries["p2"]
    assert (battery.info.serial_number, battery.settings, battery.controls) == (None, None, ())
    assert "relayed" in (await site.ask(Query.HISTORY, "p2")).error
    assert (master.written, cycles_seen(site, "p2")) == ([], {2})


async def test_a_removed_device_is_forgotten_by_the_port(rig):
    wire, site = await start(rig, [pace_master(2)], [1, 2])
    await site.more_readings("p2", 2)
    await site.site.remove_device("p2")
    await site.more_readings("p1", 5)
    assert site.site.sessions["p1"].driver._port.wiring.addresses == {1}
    assert FOR_ALL[0] not in wire.heard[-4:]


async def test_every_setting_is_written_with_its_group_and_changes_nothing_else(rig):
    sim, site = await start_writable(rig)
    battery = site.batteries["p1"]
    writable = [each for group in GROUPS for each in group.settings if each.writable]
    for setting in writable:
        before = dict(battery.settings)
        value = another_value(setting, before[setting.name])
        result = await site.set(setting.name, value, device_id="p1", confirm="p1")
        assert (result.status, result.error) == (Status.OK, None), setting.name
        assert battery.settings | {"clock": None} == before | {setting.name: value, "clock": None}
    assert len(sim.written) == len(writable) > 50


async def test_a_group_is_written_as_the_board_has_it_now(rig):
    sim, site = await start_writable(rig)
    group = BY_READ[Command.READ_BALANCING]
    sim.groups[group.read] = bytes.fromhex("0D7A001E")  # as the maker's program would
    assert (await site.set("balancing_start_delta", 0.04, device_id="p1")).status is Status.OK
    assert sim.written == [request(group.write, 1, bytes.fromhex("0D7A0028"))]


async def test_a_group_of_an_unknown_length_is_not_written(rig):
    sim, site = await start_writable(rig)
    sim.groups[Command.READ_DISCHARGE_OVERCURRENT] += bytes(2)
    result = await site.set("discharge_overcurrent_warning", 100, device_id="p1")
    assert (result.status, "8 bytes" in result.error, sim.written) == (Status.REFUSED, True, [])


@pytest.mark.parametrize(
    ("writes", "status"),
    [(Writes.IGNORE, Status.FAILED), (Writes.REFUSE, Status.FAILED), (Writes.LATE, Status.OK)],
)
@pytest.mark.parametrize(("name", "value"), [("charge", False), ("sleep_voltage", 3.05)])
async def test_only_the_read_back_proves_a_write(rig, writes, status, name, value):
    sim, site = await start_writable(rig)
    sim.writes = writes
    assert ((await site.set(name, value, device_id="p1")).status, len(sim.written)) == (status, 1)


async def test_the_board_keeps_one_switch_on_and_the_result_says_so(rig):
    sim, site = await start_writable(rig)
    assert (await site.set("charge", False, device_id="p1")).status is Status.OK
    result = await site.set("discharge", False, device_id="p1")
    assert (result.status, "while the other is turned off" in result.error) == (Status.FAILED, True)
    assert (sim.pack.charge_on, sim.pack.discharge_on) == (False, True)


async def test_a_protection_that_holds_a_switch_open_is_no_success(rig):
    sim, site = await start_writable(rig)
    sim.protections = 0x01
    assert (await site.set("charge", True, device_id="p1")).status is Status.FAILED


async def test_the_clock_and_the_buzzer_are_set(rig):
    sim, site = await start_writable(rig)
    sim.clock_error = timedelta(hours=-5)
    results = await site.send({"clock": "now", "buzzer": True}, "p1", confirm="p1")
    assert {result.status for result in results.values()} == {Status.OK}
    assert (abs(sim.clock_error) < timedelta(seconds=2), sim.control_byte) == (True, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cell_overvoltage_protection", 4.2),
        ("full_charge_voltage", 62),
        ("cell_overvoltage_release", 3.7),
        ("can_protocol", "Victron"),
        ("transient_charge_overcurrent_protection", 140),
    ],
)
async def test_what_is_unsafe_or_only_read_is_not_sent(rig, name, value):
    sim, site = await start_writable(rig)
    result = await site.set(name, value, device_id="p1", confirm="p1")
    assert (result.status, sim.written) == (Status.REFUSED, [])


async def test_the_history_is_whole_and_in_order_though_it_grows_meanwhile(rig):
    sim, site = await start_writable(rig)
    download = asyncio.create_task(site.ask(Query.HISTORY, "p1"))
    await until(lambda: site.records)
    sim.log.insert(0, sim.log_record(datetime(2030, 1, 10)))
    assert (await download).status is Status.OK
    assert [record.time.day for record in site.records] == list(range(1, 11))


async def test_on_the_link_bus_the_slaves_are_overheard_and_the_master_is_explained(rig):
    master, *master.relayed = numbered_packs("pace", 3)
    master.period = 2
    wire, site = await start(rig, [master], [1, 2, 3])
    await site.more_readings("p3", 10)
    assert [cycles_seen(site, each) for each in ("p1", "p2", "p3")] == [set(), {2}, {3}]
    assert all(reading.alarms == [] for reading in site.readings["p2"])
    assert "use its RS232 port" in site.batteries["p1"].health.last_error
    assert wire.heard == []


async def test_lost_characters_cost_readings_but_give_no_wrong_one(rig):
    master = pace_master(3)
    master.quirks = master.real_quirks
    wire, site = await start(rig, [master], [1, 2, 3])
    for _ in range(10):
        await site.more_readings("p3", 5)
    assert sum(each.health.bad_frames for each in site.batteries.values()) > 0
    assert [cycles_seen(site, each) for each in ("p1", "p2", "p3")] == [{1}, {2}, {3}]
    assert all(reading.alarms == [] for reading in site.readings["p3"])
    assert all(ascii_envelope.parse(each).address == 1 for each in wire.heard)
