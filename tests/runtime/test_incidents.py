"""When readings become an incident, what it holds, and which ones are kept."""

import asyncio
import sqlite3
import time
from contextlib import closing
from functools import partial

import pytest
import time_machine

from gateway.model import Alarm, Reading
from gateway.model.battery import Battery, Output
from gateway.model.incident import Incident, IncidentReading
from gateway.runtime.incidents.recorder import IncidentRecorder
from gateway.runtime.incidents.summary import summarise
from gateway.runtime.outputs import Outputs
from gateway.store import Store, incidents, outbox
from gateway.store.outbox import Queue, QueuedMessage
from tests.support.waiting import until

LOW, HIGH = Alarm.CELL_UNDERVOLTAGE, Alarm.CELL_OVERVOLTAGE


def cells(rest=2.92, **odd):
    return [odd.get(f"c{number}", rest) for number in range(1, 17)]


class Run(Output):
    """One run of the gateway with one pack, whose readings the test gives."""

    def __init__(self, path):
        self.store, self.published = Store(path), []
        (outputs := Outputs()).members.append(self)
        self.recorder = IncidentRecorder(self.store, outputs)
        self.battery = Battery("pack", "Pack", "jk", 10, link="serial")
        self.task = None

    def on_incident(self, device_id, incident):
        self.published.append(incident)

    async def read(self, times=1, every=1, alarms=(), **values):
        values = {"voltage": 46.7, "current": -142, "soc": 8, "cell_voltages": cells()} | values
        for _ in range(times):
            await asyncio.sleep(every)
            known = None if alarms is None else list(alarms)
            self.recorder.on_reading(
                self.battery, Reading(time=time.time(), alarms=known, **values)
            )

    async def stored(self):
        return await self.store.transact(partial(incidents.newest_first, device="pack"))

    async def get(self, number):
        return await self.store.transact(partial(incidents.get, device="pack", number=number))


@pytest.fixture
def start(rig):
    async def start(path=rig.folder / "state/home.sqlite3"):
        run = Run(path)
        await run.recorder.load()
        run.task = asyncio.create_task(run.recorder.run())
        rig.push_async_callback(run.store.close)
        rig.callback(run.task.cancel)
        return run

    return start


async def test_it_holds_every_reading_from_two_minutes_before_to_half_a_minute_after(start):
    run = await start()
    await run.read(500, every=0.5)
    await run.read(cell_voltages=cells(c7=2.61), every=0.5)
    await run.read(100, every=0.5, alarms=[LOW], current=0)

    [incident] = run.published
    offsets = [reading.time - incident.time for reading in incident.readings]
    assert (offsets[0], offsets[-1]) == pytest.approx((-120, 30), abs=0.6)
    assert len(offsets) in range(299, 302)
    assert incident.summary == "Cell 7 fell to 2.61 V at 142 A, 310 mV below the median."
    assert (incident.name, incident.cell) == ("cell_undervoltage", 7)
    [entry] = await run.stored()
    assert (await run.get(entry.number)).as_payload() == incident.as_payload()
    assert await run.get(entry.number + 10**30) is None


async def test_a_power_cut_keeps_the_part_before_the_alarm_and_the_next_run_publishes_it(start):
    run = await start()
    await run.read(20)
    await run.read(alarms=[LOW])
    await asyncio.sleep(0.5)
    next_run = await start()
    assert [len(incident.readings) for incident in next_run.published] == [21]
    await next_run.recorder.save()
    assert (await start()).published == []


async def test_a_silent_pack_and_a_stop_keep_what_there_is(start):
    run = await start()
    await run.read(3)
    await run.read(2, alarms=[LOW])
    await asyncio.sleep(31)
    await run.read(4, alarms=[LOW, Alarm.LOW_SOC])
    run.recorder.finish_all()
    await run.recorder.save()
    assert [(each.name, len(each.readings)) for each in run.published] == [(LOW, 5), ("low_soc", 9)]
    assert [len((await run.get(each.number)).readings) for each in await run.stored()] == [9, 5]


async def test_an_alarm_at_the_start_or_of_a_bank_makes_none(start):
    run = await start()
    await run.read(3, alarms=None)
    await run.read(3, alarms=[LOW])
    await run.read(alarms=None)
    await run.read(40, alarms=[LOW])
    run.battery = Battery("bank", "Bank", "bank", 10)
    await run.read()
    await run.read(40, alarms=[LOW])
    assert run.published == await run.stored() == []


async def test_a_flapping_alarm_makes_one_an_hour_also_over_a_restart(start):
    async def flap(run, minutes):
        for _ in range(minutes):
            await run.read(every=30)
            await run.read(every=30, alarms=[LOW])

    await flap(first := await start(), 50)
    await flap(second := await start(), 5)
    assert (len(first.published), len(second.published)) == (1, 0)
    await flap(second, 10)
    assert len(second.published) == 1


async def test_routine_alarms_at_full_charge_push_out_only_each_other(start):
    run = await start()
    for alarm, soc in [(LOW, 5), (HIGH, 60)] + [(HIGH, 100)] * 60:
        await run.read(every=3600, soc=soc)
        await run.read(alarms=[alarm], soc=soc)
    await asyncio.sleep(31)
    assert [each.number for each in await run.stored()] == [*range(62, 14, -1), 2, 1]
    assert len(run.published) == 62


async def test_a_failing_disk_stops_no_publishing_and_the_incident_is_saved_later(rig, start):
    (blocker := rig.folder / "folder").touch()
    run = await start(blocker / "home.sqlite3")
    await run.read(3)
    await run.read(40, alarms=[LOW])
    assert len(run.published) == 1
    blocker.unlink()
    await until(lambda: not run.store.error, timeout=60)
    [entry] = await run.stored()
    assert (await run.get(entry.number)).as_payload() == run.published[0].as_payload()


async def test_readings_from_before_a_step_of_the_clock_move_with_it(start):
    run = await start()
    await run.read(5)
    with time_machine.travel(time.time() + 3 * 3600, tick=False):
        await run.read(alarms=[LOW], every=0)
        run.recorder.finish_all()
    [incident] = run.published
    assert incident.time - incident.readings[0].time == pytest.approx(4, abs=0.5)


async def test_a_very_fast_pack_is_kept_ten_times_a_second_and_at_its_alarm(start):
    run = await start()
    await run.read(1005, every=0.01)
    await run.read(every=0.01, alarms=[LOW], cell_voltages=cells(c2=2.5))
    run.recorder.finish_all()
    assert len(run.published[0].readings) in range(90, 115)
    assert run.published[0].cell == 2


async def test_incidents_take_no_room_from_the_outage_buffer(start):
    run = await start()
    noisy = [IncidentReading(n / 7, n / 3, n / 11, 1, None, None, None) for n in range(30_000)]

    def fill(database):
        incidents.add(database, "pack", Incident(1, LOW, "", None, noisy), is_routine=False)
        outbox.add(database, Queue.READINGS, [QueuedMessage("pack/backfill", b"{}")])
        outbox.trim(database, 200_000)
        return incidents.stored_bytes(database), outbox.count(database)

    size, waiting = await run.store.transact(fill)
    assert (size > 200_000, waiting) == (True, 1)


def moment(**values):
    usual = IncidentReading(0, 52.0, -20, 61, cells(3.25), [20, 21], 30)
    return usual._replace(**values)


@pytest.mark.parametrize(
    ("alarm", "odd", "sentence", "cell"),
    [
        (
            HIGH,
            {"cell_voltages": cells(3.41, c16=3.652), "current": 12.34},
            "Cell 16 rose to 3.652 V at 12.3 A, 242 mV above the median.",
            16,
        ),
        (
            Alarm.PACK_UNDERVOLTAGE,
            {"cell_voltages": cells(2.8), "voltage": 44.8, "soc": 2},
            "The pack fell to 44.8 V at 20 A, with 2 % charge.",
            None,
        ),
        (
            Alarm.DISCHARGE_OVERCURRENT,
            {"current": -212},
            "The highest current that was read was 212 A, discharging.",
            None,
        ),
        (
            Alarm.CHARGE_UNDERTEMPERATURE,
            {"temperatures": [None, -1]},
            "Probe 2 fell to -1 °C at 20 A.",
            None,
        ),
        (
            Alarm.MOSFET_OVERTEMPERATURE,
            {"mosfet_temperature": 101},
            "The MOSFETs rose to 101 °C at 20 A.",
            None,
        ),
        (Alarm.OTHER_FAULT, {}, "The pack was at 52 V at 0 A, with 61 % charge.", None),
    ],
)
def test_the_sentence_names_the_extreme_before_the_switch_opened(alarm, odd, sentence, cell):
    assert summarise(alarm, [moment(), moment(**odd), moment(current=0)]) == (sentence, cell)


def test_an_open_wire_and_a_pack_that_reports_next_to_nothing():
    opened = moment(cell_voltages=cells(c5=None))
    assert summarise(Alarm.CELL_WIRE_OPEN, [opened]) == (
        "Cell 5 gave no possible voltage at 20 A.",
        5,
    )
    blank = IncidentReading(0, *[None] * 6)
    assert {summarise(alarm, [blank]) for alarm in Alarm} == {
        ("The pack reported no voltage.", None)
    }


async def test_a_trip_that_makes_the_bms_say_full_is_not_routine(start):
    run = await start()
    await run.read(5, soc=60)
    await run.read(alarms=[HIGH], soc=100)
    for _ in range(50):
        await run.read(every=3600, soc=100)
        await run.read(alarms=[HIGH], soc=100)
    await asyncio.sleep(31)
    assert (await run.stored())[-1].number == 1


async def test_it_ends_with_its_device_so_that_no_pack_that_takes_the_id_gets_it(start):
    run = await start()
    await run.read(3)
    await run.read(2, alarms=[LOW])
    edited = Battery("pack", "Edited", "jk", 10, link="serial")  # it never had a reading
    run.recorder.on_removed(edited)
    assert [len(incident.readings) for incident in run.published] == [5]
    await run.read(40, alarms=[HIGH])
    assert len(run.published) == 1


async def test_a_state_file_of_a_newer_release_is_not_tried_without_a_pause(rig, start):
    with closing(sqlite3.connect(path := rig.folder / "newer.sqlite3")) as database:
        database.execute("PRAGMA user_version = 99")
    run = await start(path)
    await run.read()
    await run.read(40, alarms=[LOW])  # the clock stands still beside a busy loop
    assert len(run.published) == 1


async def test_a_row_with_a_damaged_time_spoils_no_other(start):
    run = await start()
    await run.read()
    await run.read(40, alarms=[LOW, HIGH])
    damage = "UPDATE incidents SET time = 'x', is_published = 0 WHERE id = 1"
    await run.store.transact(lambda database: database.execute(damage).rowcount)
    assert [each.as_payload()["number"] for each in await run.stored()] == [2]
    assert (await run.get(1), (await start()).published) == (None, [])
