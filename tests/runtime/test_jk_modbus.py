"""JK inverter boards on RS485, through the whole runtime."""

import asyncio
from itertools import pairwise

import pytest

from gateway.errors import Declined, FrameError, NoReply
from gateway.model.command import Status
from gateway.protocols.base import modbus
from gateway.protocols.base.bus_monitor import FREE_AFTER, LISTEN_TIME
from gateway.protocols.base.simulator import SimulatedPack, Writes
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.registers import SETTINGS
from gateway.protocols.jk.modbus.simulator import JkMasterSimulator
from gateway.protocols.jk.records.record import RecordType
from tests.support.jk import modbus_board
from tests.support.links import connect
from tests.support.rig import EVERYTHING
from tests.support.site import RunningSite
from tests.support.waiting import until

WRITABLE = {"allow": EVERYTHING, "chemistry": "lfp"}


async def driver_on(answer):
    driver, link = connect("jk-modbus", answer)
    await driver.wait_until_ready()
    return driver, link


async def masters_bus(rig, slaves, configured, others=(), protocol="jk-modbus", **keys):
    master = JkMasterSimulator(SimulatedPack(cycles=0), [modbus_board(a) for a in slaves])
    host = await rig.host([master, *others])
    for address in configured:
        where = host.device_keys | ({} if address is None else {"address": address})
        rig.config["devices"][f"p{address or 0}"] = {"protocol": protocol} | where | keys
    return master


async def test_our_requests_are_the_known_ones():
    driver, link = await driver_on(modbus_board().receive)
    await driver.probe()
    await driver.probe_by_write()
    await driver.refresh_settings()
    await driver.read()
    assert [request.hex(" ").upper() for request in link.sent] == [
        modbus.read_request(1, 3, 0x1400, 8).hex(" ").upper(),
        "01 10 16 1C 00 01 02 00 00 D3 CD",
        "01 10 16 1E 00 01 02 00 00 D2 2F",
        "01 10 16 20 00 01 02 00 00 D6 F1",
    ]
    assert set(link.sent) == set(driver.read_requests())


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (modbus.read_reply(1, 3, bytes(16)), FrameError),
        (modbus.exception(1, 3, 2), Declined),
        (modbus.read_reply(2, 3, b"JK_PB2A16S20P\0\0\0"), NoReply),
    ],
)
async def test_another_device_does_not_pass_the_probe(reply, error):
    driver, _ = await driver_on(lambda _: [reply])
    with pytest.raises(error):
        await driver.probe()


@pytest.mark.parametrize(
    "reply",
    [
        modbus_board(2).reply_with(RecordType.CELL_INFO),
        modbus_board(1).reply_with(RecordType.SETTINGS),
        modbus_board(1).reply_with(RecordType.CELL_INFO)[:300],
        frame.acknowledgement(1, RecordType.CELL_INFO),
    ],
    ids=["another pack's", "another record", "no acknowledgement", "no record"],
)
async def test_only_our_record_with_our_acknowledgement_is_a_reading(reply):
    driver, _ = await driver_on(lambda _: [reply])
    with pytest.raises((NoReply, FrameError)):
        await driver.read()


async def test_a_rack_is_read_with_its_gaps_and_an_absent_pack_stays_offline(rig):
    sims = await rig.add_bus("jk-modbus", range(1, 15), dead=[15])
    for sim in sims.values():
        sim.quirks, sim.delay = sim.real_quirks, 0.01
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: all(site.batteries[f"p{a}"].settings for a in sims))
    await site.more_readings("p14", 3)
    for address, sim in sims.items():
        battery = site.batteries[f"p{address}"]
        assert {reading.cycles for reading in site.readings[battery.id]} == {address}
        assert battery.info.serial_number == sim.board.board.info.serial_number
        assert (battery.settings["board_address"], sim.written) == (address, [])
        assert battery.reading.rated_capacity == 280
    assert not site.batteries["p15"].online
    times = sorted(reading.time for readings in site.readings.values() for reading in readings)
    assert min(later - earlier for earlier, later in pairwise(times)) >= 0.12


async def test_a_masters_bus_is_overheard_and_nothing_is_sent(rig):
    master = await masters_bus(rig, slaves=[1, 2], configured=[0, 1, 2, 3], **WRITABLE)
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("p2", 4)
    for address in 0, 1, 2:
        battery = site.batteries[f"p{address}"]
        assert {reading.cycles for reading in site.readings[battery.id]} == {address}
        assert (battery.settings["board_address"], battery.stale_after >= 20) == (address, True)
    assert "has no pack 3" in site.batteries["p3"].health.last_error
    result = await site.set("charge", False, device_id="p1")
    assert (result.status, "master" in result.error) == (Status.REFUSED, True)
    assert master.heard == b""


async def test_a_master_that_starts_later_stops_the_polls_until_it_has_long_gone(rig):
    master = await masters_bus(rig, slaves=[1], configured=[1], others=[modbus_board(1)])
    master.silent = True
    site = await RunningSite.start(rig)
    master.silent = False
    await asyncio.sleep(LISTEN_TIME)
    master.heard = b""
    await site.more_readings("p1", 3)
    master.broadcast = list
    await asyncio.sleep(FREE_AFTER - 5)
    assert master.heard == b""
    await site.more_readings("p1")
    assert frame.trigger(1, RecordType.CELL_INFO) in master.heard


async def test_records_on_a_port_that_is_configured_as_jk_are_named(rig):
    master = await masters_bus(rig, slaves=[1], configured=[None], protocol="jk")
    site = await RunningSite.start(rig, wait=False)
    health = site.batteries["p0"].health
    await until(lambda: "55 AA EB 90" in (health.last_error or ""))
    assert '"jk-modbus"' in health.last_error
    master.heard = b""
    await asyncio.sleep(90)
    assert master.heard == b""


def another_value(setting, current):
    if isinstance(current, bool):
        return not current
    step = setting.kind.step
    is_near_the_top = current + step > setting.bounded.high
    return round(current - step if is_near_the_top else current + step, 6)


async def test_every_setting_is_written_whole_and_alone(rig):
    sim = await rig.add("pack", "jk-modbus", sim=modbus_board(), **WRITABLE)
    site = await RunningSite.start(rig)
    battery = site.batteries["pack"]
    await until(lambda: "float_time" in battery.settings)
    for setting in (each for each in SETTINGS if each.writable and each.name in battery.settings):
        before = dict(battery.settings)
        value = another_value(setting, before[setting.name])
        result = await site.set(setting.name, value, confirm="pack")
        assert (result.status, result.error) == (Status.OK, None), setting.name
        assert battery.settings == before | {setting.name: value}
    assert len(sim.written) > 50


async def test_a_flag_is_written_into_the_word_as_the_board_has_it_now(rig):
    sim = await rig.add("pack", "jk-modbus", sim=modbus_board(), **WRITABLE)
    site = await RunningSite.start(rig)
    sim.board.set("history_enabled", True)  # as the phone app would
    assert (await site.set("display_always_on", True)).status is Status.OK
    assert sim.written == [modbus.write_request(1, 0x1114, bytes.fromhex("3310"))]


@pytest.mark.parametrize(
    ("writes", "error"), [(Writes.IGNORE, "still holds ON"), (Writes.REFUSE, "exception 3")]
)
async def test_only_the_read_back_proves_a_write(rig, writes, error):
    sim = await rig.add("pack", "jk-modbus", sim=modbus_board(), **WRITABLE)
    site, sim.writes = await RunningSite.start(rig), writes
    result = await site.set("charge", False)
    assert (result.status, error in result.error, len(sim.written)) == (Status.FAILED, True, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cell_charge_voltage", 4.19),
        ("cell_float_voltage", 3.6),
        ("shutdown_voltage", 2.6),
        ("board_address", 2),
        ("port_is_rs485", True),
        ("sleep_delay", 5400),
    ],
)
async def test_what_is_unsafe_or_absent_is_not_sent(rig, name, value):
    sim = await rig.add("pack", "jk-modbus", sim=modbus_board(), **WRITABLE)
    site = await RunningSite.start(rig)
    assert ((await site.set(name, value, confirm="pack")).status, sim.written) == (
        Status.REFUSED,
        [],
    )


async def test_the_shutdown_voltage_may_rise_to_where_the_protection_was(rig):
    await rig.add("pack", "jk-modbus", sim=modbus_board(), **WRITABLE)
    site = await RunningSite.start(rig)
    results = await site.send({"shutdown_voltage": 2.6, "cell_undervoltage_protection": 2.7})
    assert {result.status for result in results.values()} == {Status.OK}
