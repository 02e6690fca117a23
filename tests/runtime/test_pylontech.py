"""Pylontech modules through the whole runtime: asked by the gateway, or by an inverter."""

import asyncio

import pytest

from gateway.errors import DeviceError
from gateway.model import Alarm
from gateway.model.command import Status
from gateway.protocols.pylontech.commands import Command
from tests.support.links import connect
from tests.support.racks import WRITABLE, add_wire, cycles_seen, numbered_pack
from tests.support.site import RunningSite
from tests.support.waiting import until


def module(address=2, **pack):
    return numbered_pack("pylontech", address, **{"cell_count": 15, "capacity": 74} | pack)


async def start(rig, sims, addresses, **keys):
    wire = await add_wire(rig, "pylontech", sims, addresses, **keys)
    return wire, await RunningSite.start(rig, wait=False)


async def test_a_rack_of_both_record_forms_is_read_and_an_absent_module_stays_offline(rig):
    sims = [module(2), module(3, capacity=50, remaining=25)]
    sims[1].protections = 0x02
    _, site = await start(rig, sims, [2, 3, 4])
    await until(lambda: site.batteries["p2"].settings and site.batteries["p3"].settings)
    first, second = site.batteries["p2"], site.batteries["p3"]
    assert [cycles_seen(site, each) for each in ("p2", "p3", "p4")] == [{2}, {3}, set()]
    assert (first.reading.full_capacity, second.reading.full_capacity) == (74, 50)
    assert (first.reading.alarms, second.reading.alarms) == ([], [Alarm.CELL_UNDERVOLTAGE])
    assert first.reading.extra["charge_voltage_limit"] == 53.25
    assert first.settings["discharge_overcurrent_protection"] == 90
    # The master answers 51H for its slaves, with its own model.
    assert (first.info.model, second.info.model) == ("US3000C", None)
    assert (first.info.firmware, second.info.firmware) == ("1.7", "1.3")
    assert first.info.serial_number != second.info.serial_number


@pytest.mark.parametrize(
    ("cells", "ignored"),
    [(15, set()), (16, {Command.IDENTITY}), (16, {Command.FLAGS, Command.SETTINGS})],
)
async def test_a_pace_board_in_pylon_mode_has_its_own_unit_of_capacity(rig, cells, ignored):
    sim = module(cell_count=cells, capacity=314, remaining=157, fixed_current=38.6)
    sim.is_pace, sim.ignored = True, ignored
    _, site = await start(rig, [sim], [2])
    reading = await site.more_readings("p2", 8)
    assert {each.full_capacity for each in site.readings["p2"]} == {314}
    assert (reading.current, reading.extra["discharge_current_limit"]) == (38.6, 37)
    assert reading.charge_enabled is (None if Command.FLAGS in ignored else True)


async def test_a_module_of_zeros_is_no_reading():
    sim = module(remaining=0, fixed_current=0)
    sim.pack.move, sim.pack.cells = lambda: None, [0] * 15
    with pytest.raises(DeviceError, match="all zero"):
        await connect("pylontech", sim.receive)[0].read()


async def test_nothing_can_be_written(rig):
    _, site = await start(rig, [sim := module()], [2], **WRITABLE)
    await until(lambda: site.batteries["p2"].settings)
    result = await site.set("cell_overvoltage_protection", 3.6, device_id="p2", confirm="p2")
    assert (result.status, sim.written, site.batteries["p2"].controls) == (Status.REFUSED, [], ())


@pytest.mark.parametrize(("period", "interval"), [(1, 1), (20, 1), (10, 10)])
async def test_an_inverters_polls_are_overheard_however_slow_they_are(rig, period, interval):
    sims = [module(2), module(3)]
    for sim in sims:
        sim.period = period
    wire, site = await start(rig, sims, [2, 3], interval=interval, listen_only=period > 1)
    await asyncio.sleep(4 * max(period, interval) + 0.5)
    site.readings["p3"].clear()
    for _ in range(12 * period):
        await asyncio.sleep(0.5)
        assert site.batteries["p3"].online
    assert len(site.readings["p3"]) >= 5
    for reading in site.readings["p3"]:
        assert (reading.cycles, reading.alarms) == (3, [])
        assert reading.extra["charge_current_limit"] == 37
    assert wire.heard == []


async def test_an_inverter_that_never_asks_for_flags_gives_readings_without_them(rig):
    sim = module()
    sim.period, sim.inverter_asks = 1, [Command.READINGS]
    _, site = await start(rig, [sim], [2])
    assert (await site.more_readings("p2", 3)).alarms is None


async def test_an_inverter_that_asks_only_for_summaries_is_explained(rig):
    sim = module()
    sim.period, sim.inverter_asks = 1, [Command.BANK_LIMITS]
    wire, site = await start(rig, [sim], [2])
    error = await until(lambda: site.batteries["p2"].health.last_error)
    assert ('"inverter-can"' in error, wire.heard) == (True, [])
