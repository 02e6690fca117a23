"""Packs that change places, for every family."""

import asyncio
import itertools

import pytest
from structlog.testing import capture_logs

from gateway.links.can_frame import split_frame
from gateway.model.command import Query
from gateway.protocols.inverter_can.frames import Id
from tests.support.packs import FAMILIES, Packs
from tests.support.rig import EVERYTHING, simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

HOUSE_AMPERES, SHED_AMPERES, STRANGER_AMPERES = -10, -20, -30
WITH_SERIAL_NUMBERS = [
    "jk-ble",
    "jk-modbus",
    "pace",
    "pylontech",
    "seplos-v3",
    "inverter-can",
    "bwbm",
]
RARE_IDS = {Id.MODEL_OR_EXTREMES, Id.MODEL_END, Id.SERIAL_NUMBER, Id.SERIAL_NUMBER_END}
JK_FIRMWARE, JK_NAME = 0xB7, 0xBA
A_LIMIT = "cell_overvoltage_protection", 3.62
A_WRITE = {
    "topbms": A_LIMIT,
    "seplos-ble": A_LIMIT,
    "seplos-rs485": A_LIMIT,
    "seplos-v3": A_LIMIT,
    "pylontech": None,
    "inverter-can": None,
}


@pytest.fixture
def packs(rig, monkeypatch):
    return Packs(rig, monkeypatch)


def a_pack(protocol, amperes, cell_count=16):
    """Its current shows whose a reading is, and gives it a serial number of its own."""
    cells = 16 if protocol in WITH_SERIAL_NUMBERS else cell_count
    return simulator(protocol, fixed_current=amperes, cell_count=cells, seed=-amperes)


async def add_house_and_shed(packs, protocol):
    keys = {"allow": EVERYTHING, "chemistry": "lfp"}
    house = await packs.add("house", protocol, a_pack(protocol, HOUSE_AMPERES), **keys)
    shed = await packs.add("shed", protocol, a_pack(protocol, SHED_AMPERES, 8), **keys)
    return house, shed


async def start_and_meet(rig):
    """Run a site until it has remembered every pack whole."""
    site = await RunningSite.start(rig, wait=False)
    known, ids = site.site.packs, rig.config["devices"]
    await until(lambda: all(known.of(each) and not known.of(each).expected for each in ids))
    await asyncio.sleep(3)
    await known.save()
    return site


async def restart(rig, site):
    await site.stop()
    return await RunningSite.start(rig, wait=False)


async def write(site, protocol, device_id):
    """The result of a write, or `None` for a family that has none."""
    if name_and_value := A_WRITE.get(protocol, ("discharge", False)):
        return await site.set(*name_and_value, device_id=device_id)
    return None


def currents(site, device_id):
    return {reading.current for reading in site.readings[device_id]}


async def adopt(site, device_id):
    return await site.set("adopt", True, device_id=device_id, confirm=device_id)


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_packs_swapped_over_a_reboot_are_withheld_until_adopted(rig, packs, protocol):
    house, shed = await add_house_and_shed(packs, protocol)
    await (site := await start_and_meet(rig)).stop()
    packs.swap("house", "shed")
    with capture_logs() as lines:
        site = await RunningSite.start(rig, wait=False)
        await until(lambda: not any(site.batteries[each].adopted for each in ("house", "shed")))
        await asyncio.sleep(15)
    battery = site.batteries["house"]
    assert (battery.online, battery.settings) == (False, None)
    assert not any(site.readings.values())
    assert battery.info.as_payload()["adopted"] is False
    assert "house is withheld, because the pack of shed answers" in battery.health.last_error
    assert [line["event"] for line in lines].count(battery.health.last_error) == 1
    if result := await write(site, protocol, "house"):
        assert (result.status, result.reason) == ("refused", "wrong_pack")
    assert (await site.ask(Query.SETTINGS, "house")).status == "refused"
    assert house.written == shed.written == []

    assert [(await adopt(site, each)).status for each in ("house", "shed")] == ["ok", "ok"]
    site = await restart(rig, site)
    await site.more_readings("house", 2)
    assert (currents(site, "house"), site.batteries["house"].adopted) == ({SHED_AMPERES}, True)


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_cables_swapped_in_use_misdirect_nothing_and_can_be_swapped_back(
    rig, packs, protocol
):
    house, shed = await add_house_and_shed(packs, protocol)
    shed.pack.remaining = 100
    site = await start_and_meet(rig)
    packs.swap("house", "shed")
    if result := await write(site, protocol, "house"):  # before any poll has noticed
        assert result.status == "refused"
    await until(lambda: not (site.batteries["house"].adopted or site.batteries["house"].online))
    assert house.written == shed.written == []

    packs.swap("house", "shed")
    await until(lambda: site.batteries["house"].online and site.batteries["house"].adopted)
    assert (currents(site, "house"), currents(site, "shed")) == ({HOUSE_AMPERES}, {SHED_AMPERES})
    if result := await write(site, protocol, "house"):
        assert (result.status, shed.written) == ("ok", [])


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_an_unknown_pack_is_published_and_takes_no_write_until_adopted(rig, packs, protocol):
    await packs.add("house", protocol, allow=EVERYTHING, chemistry="lfp")
    await (await start_and_meet(rig)).stop()
    packs.plug_in("house", stranger := a_pack(protocol, STRANGER_AMPERES, 15))
    with capture_logs() as lines:
        site = await RunningSite.start(rig, wait=False)
        await site.more_readings("house", 15)
    battery = site.batteries["house"]
    assert (currents(site, "house"), battery.info.extra["adopted"]) == ({STRANGER_AMPERES}, False)
    [warning] = [line["event"] for line in lines if line["log_level"] == "warning"]
    assert "an unknown pack answers" in warning
    if result := await write(site, protocol, "house"):
        assert (result.reason, stranger.written) == ("wrong_pack", [])

    assert (await adopt(site, "house")).status == "ok"
    assert (battery.info.extra["adopted"], stranger.written) == (True, [])
    if result := await write(site, protocol, "house"):
        assert result.status == "ok"


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_packs_that_are_alike_are_each_their_own_devices(rig, packs, protocol):
    for device_id in "house", "shed":
        await packs.add(device_id, protocol, allow=EVERYTHING, chemistry="lfp")
    site = await restart(rig, await start_and_meet(rig))
    for device_id in "house", "shed":
        await site.more_readings(device_id, 2)
        result = await write(site, protocol, device_id)
        assert site.batteries[device_id].adopted
        assert not result or result.status == "ok"


async def test_wired_jks_that_are_alike_are_told_apart_by_their_names(rig, packs):
    for name in "house", "shed":
        sim = await packs.add(name, "jk", allow=EVERYTHING)
        sim.stored[JK_NAME] = b"Input Userda" + name.encode().ljust(12, b"\0")
    site = await start_and_meet(rig)
    packs.swap("house", "shed")
    assert (
        "16 cells), where house has a jk pack (named house"
        in (await write(site, "jk", "house")).error
    )


async def test_a_device_that_is_no_longer_configured_claims_no_pack(rig, packs):
    await add_house_and_shed(packs, "jk")
    site = await start_and_meet(rig)
    packs.swap("house", "shed")
    del rig.config["devices"]["shed"]
    site = await restart(rig, site)
    assert (await site.more_readings("house")).current == SHED_AMPERES
    assert not site.batteries["house"].adopted


async def test_swapped_addresses_on_one_bus_are_noticed(rig):
    sims = await rig.add_bus("seplos-v3", [1, 2], "tcp", allow=EVERYTHING)
    await (await start_and_meet(rig)).stop()
    sims[1].serial_number, sims[2].serial_number = sims[2].serial_number, sims[1].serial_number
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: "the pack of p2 answers" in str(site.batteries["p1"].health.last_error))
    assert site.readings["p1"] == site.readings["p2"] == []


async def test_new_firmware_makes_no_new_pack(rig, packs):
    sim = await packs.add("house", "jk", allow=EVERYTHING)
    site = await start_and_meet(rig)
    sim.stored[JK_FIRMWARE] = sim.stored[JK_FIRMWARE].replace(b"11.26", b"11.48")
    site = await restart(rig, site)
    await site.more_readings("house")
    assert (await write(site, "jk", "house")).status == "ok"
    assert site.batteries["house"].info.firmware == "11.48"


@pytest.mark.parametrize(
    ("protocol", "name", "value"),
    [
        ("jk", "cell_count", 15),
        ("jk", "manufacturer_id", "Our own text"),
        ("seplos-ble", "cell_count", 15),
        ("jk-ble", "cell_count", 15),
        ("jk-modbus", "cell_count", 15),
    ],
)
async def test_nor_does_a_change_that_we_wrote(rig, packs, protocol, name, value):
    sim = await packs.add("house", protocol, allow=EVERYTHING)
    site = await start_and_meet(rig)
    assert (await site.set(name, value, device_id="house", confirm="house")).status == "ok"
    if name == "cell_count":
        sim.pack.cell_count = value
    await site.more_readings("house", 3)
    await site.site.packs.save()
    site = await restart(rig, site)
    await site.more_readings("house", 3)
    assert (await write(site, protocol, "house")).status == "ok"


@pytest.mark.parametrize(
    ("allow", "value", "confirm", "words"),
    [
        ([], True, "house", "bms-gateway settings house adopt"),
        (["switches"], True, None, "lets it be written to"),
        (["switches"], True, "shed", "lets it be written to"),
        (["switches"], False, "house", "takes true"),
    ],
)
async def test_adopting_needs_allow_and_a_confirmation(rig, packs, allow, value, confirm, words):
    await packs.add("house", "jk", allow=allow)
    site = await start_and_meet(rig)
    packs.plug_in("house", a_pack("jk", STRANGER_AMPERES, 15))
    await until(lambda: not site.batteries["house"].adopted)
    result = await site.set("adopt", value, device_id="house", confirm=confirm)
    assert (result.status, site.batteries["house"].adopted) == ("refused", False)
    assert words in result.error


async def test_a_silent_pack_is_not_adopted(rig, packs):
    sim = await packs.add("house", "jk", allow=["switches"])
    site = await start_and_meet(rig)
    known, sim.silent = site.site.packs.of("house"), True
    assert "cannot be read" in (await adopt(site, "house")).error
    assert site.site.packs.of("house") == known


async def test_a_pack_with_a_blank_serial_number_is_written_beside_one_that_has_it(rig, packs):
    blank = await packs.add("house", "seplos-v3", allow=EVERYTHING, chemistry="lfp")
    blank.serial_number = ""
    await packs.add("shed", "seplos-v3", a_pack("seplos-v3", SHED_AMPERES))
    site = await start_and_meet(rig)
    assert (await write(site, "seplos-v3", "house")).status == "ok"
    assert (await site.ask(Query.SETTINGS, "house")).status == "ok"

    packs.swap("house", "shed")
    assert "the pack of shed answers" in (await write(site, "seplos-v3", "house")).error


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_noise_silence_and_restarts_make_no_pack_a_stranger(rig, packs, protocol):
    sims = await add_house_and_shed(packs, protocol)
    for sim in sims:
        sim.quirks = sim.real_quirks
    with capture_logs() as lines:
        site = await restart(rig, await start_and_meet(rig))
        await site.more_readings("house", 3)
        sims[0].silent = True
        await until(lambda: not site.batteries["house"].online)
        sims[0].silent = False
        await site.more_readings("house", 3)
    assert [line["event"] for line in lines if "adopt" in line["event"]] == []


def naming_itself_every_10_seconds(sim):
    """Real batteries send their model and serial number far less often than their values."""
    broadcast, sets = sim.broadcast, itertools.count(1)

    def broadcast_some():
        is_due = next(sets) % 10 == 0
        return [frame for frame in broadcast() if is_due or split_frame(frame)[0] not in RARE_IDS]

    sim.broadcast, sim.period = broadcast_some, 1
    return sim


async def test_nor_does_a_serial_number_that_is_broadcast_rarely(rig, packs):
    sim = naming_itself_every_10_seconds(await packs.add("house", "inverter-can"))
    with capture_logs() as lines:
        site = await RunningSite.start(rig, wait=False)
        for _ in range(2):
            await site.more_readings("house", 12)
            site = await restart(rig, site)
    assert [line["event"] for line in lines if "adopt" in line["event"]] == []

    sim.serial_number = "ANOTHER1"
    await until(lambda: not site.batteries["house"].adopted)


async def test_swapped_packs_are_withheld_until_their_rare_serial_numbers_come(rig, packs):
    sims = await add_house_and_shed(packs, "inverter-can")
    for sim in sims:
        naming_itself_every_10_seconds(sim)
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("house", 12)
    await site.stop()
    devices = rig.config["devices"]
    devices["house"], devices["shed"] = devices["shed"], devices["house"]
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: not site.batteries["house"].adopted)
    assert site.readings["house"] == []

    site = await restart(rig, site)
    await until(lambda: site.site.sessions["house"].bus.is_up)
    assert (await adopt(site, "house")).status == "ok"  # it waits for the serial number
    await site.more_readings("house", 12)
    assert (currents(site, "house"), site.batteries["house"].adopted) == ({SHED_AMPERES}, True)
