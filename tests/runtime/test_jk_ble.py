"""The Bluetooth driver for JK, through the whole runtime. tests/e2e has it with bleak."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from gateway import protocols
from gateway.model.command import Query, Status
from gateway.model.values import Clock, Text
from gateway.protocols.base.simulator import Writes
from gateway.protocols.jk.ble.driver import MAX_SETTINGS_REQUESTS
from gateway.protocols.jk.ble.frame import Command
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.record import Layout, RecordType
from gateway.protocols.jk.records.settings import FIELDS
from tests.runtime.test_jk_modbus import WRITABLE, another_value
from tests.support.jk import add_without_radio, ble_board, clear_register_bit
from tests.support.links import row
from tests.support.site import RunningSite
from tests.support.waiting import until

CONNECTING = [Command.DEVICE_INFO, Command.SETTINGS]


@pytest.fixture
def start(rig, monkeypatch):
    async def start(sim, wait=True, **keys):
        await add_without_radio(rig, monkeypatch, sim, **keys)
        return await RunningSite.start(rig, wait=wait)

    return start


@pytest.mark.parametrize("layout", Layout)
async def test_a_board_is_asked_once_and_no_record_is_published_twice(start, layout):
    sim = ble_board(layout)
    sim.quirks = sim.real_quirks
    site = await start(sim, interval=0.1)
    await asyncio.sleep(400)
    battery, readings = site.batteries["pack"], site.readings["pack"]
    assert (sim.requests, battery.health.bad_frames) == (CONNECTING, 0)
    assert (battery.protocol, battery.info.extra["layout"]) == ("jk-ble", layout)
    assert len({reading.time for reading in readings}) == len(readings) == pytest.approx(800, abs=3)


async def test_a_slow_interval_takes_a_fresh_record_without_asking(start):
    site = await start(sim := ble_board(), interval=15)
    await site.more_readings("pack", 2)
    await asyncio.sleep(14)
    sim.board.set("soc", 7)
    reading = await site.more_readings("pack")
    assert (reading.soc, time.time() - reading.time < 0.6) == (7, True)
    assert sim.requests == CONNECTING


async def test_a_record_that_has_waited_for_a_poll_too_long_is_not_published(start):
    site = await start(sim := ble_board(), interval=15)
    await asyncio.sleep(10)
    sim.is_streaming = False
    sim.board.set("soc", 7)
    assert (await site.more_readings("pack")).soc == 7


async def test_it_is_asked_again_after_a_silence_a_get_and_a_new_link(rig, start):
    site = await start(sim := ble_board())
    sim.is_streaming = False
    await site.more_readings("pack", 3)
    assert sim.requests == [*CONNECTING, Command.SETTINGS]

    sim.requests.clear()
    sim.board.set("rated_capacity", 300)
    assert (await site.ask(Query.SETTINGS)).status is Status.OK
    assert site.batteries["pack"].settings["rated_capacity"] == 300
    rig.hosts["pack"].hang_up()
    await until(lambda: site.batteries["pack"].health.reconnects)
    await site.more_readings("pack", 3)
    assert sim.requests == [Command.SETTINGS, *CONNECTING]


async def test_settings_that_never_arrive_are_asked_for_only_a_few_times(start):
    sim = ble_board()
    sim.board.stored[RecordType.SETTINGS][0] = 0
    site = await start(sim, wait=False)
    await asyncio.sleep(600)
    assert (site.batteries["pack"].online, site.batteries["pack"].settings) == (True, None)
    assert sim.requests.count(Command.SETTINGS) == MAX_SETTINGS_REQUESTS


@pytest.mark.parametrize(
    ("layout", "firmware"), [(Layout.JK02_32S, b"10.08"), (Layout.JK02_24S, b"11.26")]
)
async def test_a_board_that_does_not_fit_its_layout_is_neither_read_nor_written(
    start, layout, firmware
):
    sim = ble_board(layout)
    sim.board.stored[RecordType.DEVICE_INFO][device_info.FIRMWARE : device_info.FIRMWARE + 5] = (
        firmware
    )
    site = await start(sim, wait=False, **WRITABLE)
    await asyncio.sleep(12)
    battery = site.batteries["pack"]
    assert (site.readings["pack"], battery.settings, sim.requests) == ([], None, CONNECTING)
    assert "read as JK02_" in battery.health.last_error
    assert ((await site.set("charge", False)).status, sim.written) == (Status.REFUSED, [])


async def test_a_board_without_cells_is_read_but_confirms_no_layout(start):
    sim = ble_board()
    sim.pack.cell_count = 0
    site = await start(sim, **WRITABLE)
    result = await site.set("charge", False)
    assert (result.status, "confirms" in result.error, sim.written) == (Status.REFUSED, True, [])


@pytest.mark.parametrize("layout", Layout)
async def test_every_setting_is_written_and_read_back(start, layout):
    site = await start(sim := ble_board(layout, fixed_current=0), **WRITABLE)
    battery = site.batteries["pack"]
    unproven = {"board_address", *(["balancing_start_voltage"] if layout is Layout.JK04 else [])}
    for name in sorted(battery.settings.keys() - unproven):
        setting, before = row("jk-ble", name), dict(battery.settings)
        if isinstance(setting.kind, Clock | Text):
            value = "2031-02-03T04:05:06" if name == "clock" else "Shed"
        elif name in {"balancing_current_limit", "bulk_restart_soc"}:
            value = 1
        else:
            value = another_value(setting, before[name])
        sim.written.clear()
        result = await site.set(name, value, confirm="pack")
        assert (result.status, result.error) == (Status.OK, None), name
        assert [request[4] for request in sim.written] == [FIELDS[layout][name].register]
        assert {key for key in before if before[key] != battery.settings[key]} <= {name, "clock"}


async def test_the_state_of_charge_is_set_with_one_request(start):
    site = await start(sim := ble_board(), allow=["settings"])
    assert (await site.set("soc", 20)).status is Status.OK
    assert (await site.more_readings("pack")).soc == 20
    assert sim.requests == [*CONNECTING, 0x6E]


async def test_the_voltage_is_calibrated_only_near_the_cells_sum(start):
    site = await start(sim := ble_board(Layout.JK02_24S, fixed_current=0), **WRITABLE)
    for error, status in (5, Status.REFUSED), (0.2, Status.OK):
        true_voltage = round(sim.pack.voltage + error, 3)
        assert (
            await site.set("voltage_calibration", true_voltage, confirm="pack")
        ).status is status
    assert (await site.more_readings("pack")).voltage == true_voltage


@pytest.mark.parametrize(
    ("layout", "name", "value", "error"),
    [
        (Layout.JK02_32S, "mosfet_overtemperature_protection", 95, "does not list"),
        (Layout.JK02_32S, "soc", 50, "does not list"),
        (Layout.JK02_32S, "port_is_rs485", True, "does not report"),
        (Layout.JK02_32S, "charge_overcurrent_protection", 201, "from 1 to 200 A"),
        (Layout.JK02_32S, "balancing_current_limit", 2.1, "from 0.3 to 2 A"),
        (Layout.JK02_32S, "clock", "2019-01-01T00:00:00", "begins in 2020"),
        (Layout.JK02_24S, "soc", 50, "has no soc"),
        (Layout.JK02_24S, "precharge_delay", 4, "does not report"),
        (Layout.JK02_24S, "cell_count", 25, "from 2 to 24"),
        (Layout.JK04, "clock", "now", "has no clock"),
        (Layout.JK04, "charge", False, "does not report"),
        (Layout.JK04, "balancing_start_voltage", 3.3, "not known for sure"),
    ],
)
async def test_what_this_board_does_not_take_is_not_sent(start, layout, name, value, error):
    sim = ble_board(layout)
    for register in 0x1A, 0x6E:
        clear_register_bit(sim.board, register)
    site = await start(sim, **WRITABLE)
    result = await site.set(name, value, confirm="pack")
    assert (result.status, sim.written) == (Status.REFUSED, [])
    assert error in result.error


@pytest.mark.parametrize("model", [b"JK-B2A24S15P", b"JK-B2A24S-15P", b"JK_BD6A20S-15P"])
async def test_the_rating_is_found_in_each_spelling_of_a_model(start, model):
    sim, place = ble_board(), slice(device_info.MODEL, device_info.HARDWARE)
    sim.board.stored[RecordType.DEVICE_INFO][place] = model.ljust(device_info.TEXT_SIZE, b"\0")
    site = await start(sim, **WRITABLE)
    result = await site.set("charge_overcurrent_protection", 151, confirm="pack")
    assert "from 1 to 150 A" in result.error


@pytest.mark.parametrize(("name", "value"), [("charge", False), ("soc", 20), ("float_time", 2)])
async def test_an_acknowledged_write_that_changed_nothing_has_failed(start, name, value):
    site = await start(sim := ble_board(), **WRITABLE)
    sim.writes = Writes.IGNORE
    assert ((await site.set(name, value)).status, len(sim.written)) == (Status.FAILED, 1)


@pytest.mark.parametrize("entries", [0, 24, 836])
async def test_both_logs_come_in_the_order_of_time(start, entries):
    sim = ble_board()
    sim.board.detail_entries = entries
    site = await start(sim)
    result = await site.ask(Query.HISTORY)
    assert (result.status, result.value) == (Status.OK, entries + 4)
    assert (times := [record.time for record in site.records]) == sorted(times)
    events = [r.reading.extra for r in site.records if r.reading.extra["log"] == "logbook"]
    assert [(each["event"], each.get("event_cell")) for each in events] == [
        ("boot", None),
        ("preset_lfp", None),
        ("cell_overvoltage", 4),
        ("cell_overvoltage_released", None),
    ]
    assert sim.requests == [*CONNECTING, Command.LOGBOOK, Command.DETAIL_LOG]


@pytest.mark.parametrize(("loses", "status"), [(0.05, Status.OK), (0.7, Status.FAILED)])
async def test_lost_pages_are_fetched_again_or_else_reported(start, loses, status):
    sim = ble_board()
    sim.board.detail_entries = 836
    site, sim.loses = await start(sim), loses
    assert (await site.ask(Query.HISTORY)).status is status
    times = [record.time for record in site.records if record.reading.extra["log"] == "detail"]
    assert times == sorted(set(times))
    assert (len(times) == 836) == (status is Status.OK)


async def test_a_log_that_the_board_does_not_list_is_not_asked_for(start):
    sim = ble_board()
    clear_register_bit(sim.board, Command.DETAIL_LOG)
    site = await start(sim)
    assert (await site.ask(Query.HISTORY)).value == 4
    assert sim.requests == [*CONNECTING, Command.LOGBOOK]


async def test_an_old_board_is_asked_for_no_log(start):
    site = await start(sim := ble_board(Layout.JK02_24S))
    assert ((await site.ask(Query.HISTORY)).status, sim.requests) == (Status.REFUSED, CONNECTING)


@pytest.mark.parametrize(
    ("name", "manufacturer", "is_likely"),
    [
        ("JK_PB2A16S20P", None, True),
        ("Shed", 0x0B65, True),
        (None, 0x4B4A, True),
        ("40904495693-00", None, True),
        ("ANT-BLE16ZMUB", None, False),
        ("Shed", 0x004C, False),
    ],
)
def test_scan_knows_a_jk_by_its_name_or_its_manufacturer_data(name, manufacturer, is_likely):
    advertisement = SimpleNamespace(
        local_name=name,
        service_uuids=["0000ffe0-0000-1000-8000-00805f9b34fb"],
        manufacturer_data={manufacturer: b"\0\1"} if manufacturer else {},
    )
    assert bool(protocols.family("jk-ble").recognise((None, advertisement))) is is_likely
