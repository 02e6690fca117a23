"""A battery's broadcast to its inverter, overheard through python-can's slcan."""

import asyncio

import pytest

from gateway import protocols
from gateway.errors import SendingBlocked
from gateway.links.can_frame import join_frame
from gateway.model import Alarm
from gateway.model.command import Status
from gateway.protocols.inverter_can.frames import Id
from gateway.protocols.inverter_can.simulator import Variant
from gateway.simulation.slcan import SlcanAdapter
from tests.support.racks import WRITABLE
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

WITH_EXTREMES = {Variant.VICTRON, Variant.PYLON_V2, Variant.DEYE}


def battery(variant=Variant.VICTRON):
    sim = simulator("inverter-can", quirks=True, fixed_current=-23.9)
    sim.variant = variant
    return sim


async def start(rig, sim, **keys):
    await rig.add("bank", "inverter-can", sim=sim, **keys)
    return await RunningSite.start(rig, wait=False)


def decoded(variant, overrides):
    sim = battery(variant)
    sim.overrides = {can_id: bytes.fromhex(data) for can_id, data in overrides.items()}
    return protocols.decode("inverter-can", sim.broadcast())[-1].reading


@pytest.mark.parametrize("variant", Variant)
async def test_each_variant_is_read_in_any_order_from_its_first_reading(rig, variant):
    site = await start(rig, sim := battery(variant))
    await site.more_readings("bank", 5)
    for reading in site.readings["bank"]:
        assert reading.voltage == pytest.approx(sim.pack.voltage, abs=0.06)
        assert (reading.current, reading.temperatures) == (-23.9, [21])
        assert (reading.charge_enabled, reading.cell_voltages) == (None, None)
    assert (round(reading.soc), reading.extra["charge_voltage_limit"]) == (61, 56.8)
    assert reading.alarms == (None if variant is Variant.DEYE else [])
    assert reading.cell_max == (max(sim.pack.cells) / 1000 if variant in WITH_EXTREMES else None)


@pytest.mark.parametrize("listen_only", [True, False])
async def test_no_frame_is_ever_sent(rig, listen_only):
    site = await start(rig, sim := battery(), listen_only=listen_only, **WRITABLE)
    await site.more_readings("bank")
    result = await site.set("charge", False, device_id="bank")
    with pytest.raises(SendingBlocked):
        await site.site.sessions["bank"].driver.link.send(join_frame(0x305, bytes(8)))
    await site.more_readings("bank", 2)
    assert (result.status, sim.written) == (Status.REFUSED, [])


async def test_a_frame_that_stops_coming_is_forgotten(rig):
    site = await start(rig, sim := battery())
    assert (await site.more_readings("bank", 2)).soc
    sim.overrides = {Id.STATE_OF_CHARGE: None, Id.SMA_ALARMS: None}
    await asyncio.sleep(5.5)
    reading = await site.more_readings("bank")
    assert (reading.soc, reading.alarms, reading.current) == (None, None, -23.9)


async def test_a_29_bit_frame_with_the_same_number_is_ignored(rig):
    site = await start(rig, battery())
    await site.more_readings("bank")
    for _ in range(10):
        frame = join_frame(Id.MEASUREMENTS, bytes.fromhex("E8036400C800"))
        rig.hosts["bank"].send(SlcanAdapter.lines_for([frame], 29))
        await asyncio.sleep(0.25)
    assert {reading.current for reading in site.readings["bank"]} == {-23.9}
    assert site.batteries["bank"].health.implausible == 0


async def test_the_sign_of_the_current_can_be_turned(rig):
    site = await start(rig, battery(), current_sign=-1)
    assert (await site.more_readings("bank")).power > 0


@pytest.mark.parametrize(
    ("frames", "advice"),
    [
        ([], "check the wires and the bit rate"),
        ([join_frame(0x305, bytes(8))], "only the inverter's frames"),
        ([join_frame(Id.MEASUREMENTS, bytes.fromhex("88140000C800"))] * 9, "repeats one frame"),
        ([join_frame(Id.MEASUREMENTS, bytes(6)), join_frame(Id.LIMITS, bytes(8))], "zeros"),
    ],
)
async def test_a_bus_that_gives_no_reading_is_explained(rig, frames, advice):
    sim = battery()
    sim.broadcast = frames.copy
    site = await start(rig, sim)
    assert advice in await until(lambda: site.batteries["bank"].health.last_error)
    assert site.readings["bank"] == []


@pytest.mark.parametrize(
    ("data", "alarms", "warnings"),
    [
        ("AAAAAAAAAAAAAAAA", [], []),
        ("FFFFFFFF00000000", [], []),
        ("A5AAAAAAAAAAAAA9", [Alarm.CHARGE_OVERVOLTAGE], [Alarm.CELL_IMBALANCE]),
        ("A9AAAAAA", [Alarm.OTHER_FAULT], None),
    ],
)
def test_only_the_pair_01_raises_an_alarm(data, alarms, warnings):
    reading = decoded(Variant.SMA, {Id.SMA_ALARMS: data})
    assert (reading.alarms, reading.warnings) == (alarms, warnings)


def test_unknown_and_missing_fields_are_null():
    reading = decoded(Variant.SMA, {Id.MEASUREMENTS: "88140080", Id.STATE_OF_CHARGE: "3200FFFF"})
    assert (reading.voltage, reading.soc) == (52.56, 50)
    assert (reading.current, reading.temperatures, reading.soh) == (None, None, None)


@pytest.mark.parametrize(
    ("variant", "can_id", "data", "extremes"),
    [
        (Variant.VICTRON, Id.EXTREMES, "0000E40C25012601", (0, 3.3)),
        (Variant.VICTRON, Id.EXTREMES, "0000000025012601", (None, None)),
        (Variant.PYLON_V2, Id.MODEL_OR_EXTREMES, "D200C800E40C2003", (0.8, 3.3)),
        (Variant.PYLON_V2, Id.MODEL_OR_EXTREMES, b"ABCDE\0\0\0".hex(), (None, None)),
        (Variant.DEYE, Id.DEYE_EXTREMES, "E40C0000D200C800", (0, 3.3)),
    ],
)
def test_a_dead_cell_is_shown_and_an_empty_frame_is_not(variant, can_id, data, extremes):
    reading = decoded(variant, {can_id: data})
    assert (reading.cell_min, reading.cell_max) == extremes


def test_decode_skips_other_frames_beside_a_broadcast_and_names_them_alone():
    other = join_frame(0x4210, bytes(8))
    messages = protocols.decode("inverter-can", [other, *battery().broadcast()])
    assert not any(message.problem for message in messages)
    assert messages[-1].reading.current == -23.9
    assert "high-voltage" in protocols.decode("inverter-can", [other])[0].problem
