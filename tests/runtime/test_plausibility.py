"""Readings that cannot be true, or are only surprising: from every family's wire to the outputs."""

import asyncio
import time
from functools import partial

import pytest
from structlog.testing import capture_logs

from gateway.protocols.base.driver import Mode
from tests.support.packs import FAMILIES, Packs, with_cells, with_charge
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

# These report only their lowest and highest cell.
WITHOUT_CELL_LIST = {"inverter-can"}


@pytest.fixture
def start(rig, monkeypatch):
    async def start(protocol, sim=None, *, wait=True, **keys):
        sim = sim or simulator(protocol, fixed_current=-10, remaining=255)
        await Packs(rig, monkeypatch).add("pack", protocol, sim, **keys)
        site = await RunningSite.start(rig, wait=False)
        if wait:
            await site.more_readings("pack", 2)
        return sim, site, site.batteries["pack"]

    return start


def for_one_reading(sim, pack):
    """A condition that holds for one broadcast, or for all the requests of one poll."""
    if sim.period:
        return partial(next, iter([True]), False)
    return lambda: not pack.health.implausible


@pytest.mark.parametrize("protocol", FAMILIES)
@pytest.mark.parametrize("millivolts", [1, 7000])
async def test_one_odd_cell_is_never_published(start, protocol, millivolts):
    sim, site, pack = await start(protocol, interval=0.2)
    with_cells(sim, {5: millivolts}, while_true=for_one_reading(sim, pack))
    await site.more_readings("pack", 4)
    extremes = {volts for each in site.readings["pack"] for volts in (each.cell_min, each.cell_max)}
    assert all(3.2 < volts < 3.4 for volts in extremes - {None})
    assert None not in extremes or protocol in WITHOUT_CELL_LIST
    assert (pack.health.implausible, pack.online, pack.adopted) == (1, True, True)


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_nor_is_one_charge_of_0_between_two_of_91(start, protocol):
    sim, site, pack = await start(protocol, interval=0.2)
    with_charge(sim, 0, while_true=for_one_reading(sim, pack))
    await site.more_readings("pack", 4)
    assert {round(each.soc) for each in site.readings["pack"]} == {91}
    assert pack.health.implausible == 1


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_a_lasting_correction_shows_with_no_wait_for_the_next_interval(start, protocol):
    sim, site, pack = await start(protocol, interval=15)
    with_charge(sim, 28)
    await until(lambda: pack.health.implausible)
    doubted_at = time.monotonic()
    await until(lambda: round(pack.reading.soc) == 10)
    is_polled = site.site.sessions["pack"].driver.mode is Mode.POLLED
    assert time.monotonic() - doubted_at < (3 if is_polled else 15)
    assert pack.health.implausible == 1


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_an_open_sense_wire_shows_with_null_for_the_impossible_cell(start, protocol):
    sim, site, _ = await start(protocol)
    with capture_logs() as lines:
        with_cells(sim, {5: 0, 6: 6630})
        reading = await site.more_readings("pack", 3)
    assert (round(reading.voltage), reading.current) == (53, -10)
    if protocol not in WITHOUT_CELL_LIST:
        assert (reading.cell_voltages[4:6], reading.cell_min) == ([0, None], 0)
    assert all((each.cell_max or 0) < 3.4 for each in site.readings["pack"])
    [warning] = [line["event"] for line in lines if line["log_level"] == "warning"]
    assert "is 6.63 V; check the sense wires" in warning


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_a_load_of_one_reading_shows(start, protocol):
    sim, site, pack = await start(protocol)
    sim.pack.fixed_current = -250
    assert (await site.more_readings("pack", 2)).current == -250
    assert pack.health.implausible == 0


async def test_a_wired_jks_cell_of_65_volts_takes_the_pack_voltage_with_it(start):
    sim, site, _ = await start("jk")
    with_cells(sim, {5: 0xFFFF})
    reading = await site.more_readings("pack", 2)
    assert (reading.cell_voltages[4], reading.voltage, reading.power) == (None, None, None)
    assert max(each.voltage or 0 for each in site.readings["pack"]) < 54


async def test_a_pack_that_sends_only_the_impossible_stays_offline_and_is_not_adopted(start):
    sim, is_broken = simulator("jk"), True
    with_cells(sim, dict.fromkeys(range(1, 17), 30000), while_true=lambda: is_broken)
    with capture_logs() as lines:
        _, site, pack = await start("jk", sim, wait=False)
        await asyncio.sleep(30)
    [warning] = [line["event"] for line in lines if line["log_level"] == "warning"]
    assert "cannot be true, since 16 of 16 cells are outside 0 to 6 V" in warning
    assert (pack.online, pack.health.last_error, site.readings["pack"]) == (False, warning, [])
    assert 30 <= pack.health.implausible <= 35  # it does not go on hurrying the polls
    assert site.site.packs.of("pack") is None

    is_broken = False
    await until(lambda: pack.online)


async def test_a_pack_that_turns_impossible_goes_offline_and_counts_no_energy(start):
    sim, site, pack = await start("jk")
    with_cells(sim, dict.fromkeys(range(1, 17), 30000))
    await until(lambda: pack.health.implausible)
    meter = site.site.pipelines["pack"]._meter
    counted = meter.discharged
    await until(lambda: not pack.online)
    assert meter.discharged == counted
