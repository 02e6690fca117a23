import asyncio
import time

from gateway.backoff import Backoff
from gateway.log import FaultLog
from gateway.protocols.base.periodic_read import PeriodicRead
from gateway.protocols.bwbm.driver import BwbmDriver
from tests.support.site import RunningSite
from tests.support.waiting import until


async def test_beats_are_counted_from_the_first_so_a_slow_reply_causes_no_drift(rig, monkeypatch):
    wake_ups, sleep, loop = [], asyncio.sleep, asyncio.get_running_loop()

    class Spy:
        def __getattr__(self, name):
            return getattr(asyncio, name)

        def sleep(self, seconds):
            wake_ups.append(loop.time() + seconds)
            return sleep(seconds)

    monkeypatch.setattr("gateway.runtime.polling.poller.asyncio", Spy())
    sim = await rig.add("pack", "jk", "tcp", interval=0.25)
    sim.delay = 0.07
    site = await RunningSite.start(rig)
    await site.more_readings("pack", 10)

    beats = [(at - wake_ups[0]) / 0.25 for at in wake_ups]
    assert sum(abs(beat - round(beat)) < 0.01 for beat in beats) >= len(beats) - 2


async def test_a_bug_in_one_driver_stops_no_other_pack_and_ends_with_its_cause(rig, monkeypatch):
    await rig.add("good", "jk")
    await rig.add("bad", "bwbm", stale_after=1)
    site = await RunningSite.start(rig)
    with monkeypatch.context() as patch:
        patch.setattr(BwbmDriver, "read", lambda _: 1 / 0)
        await until(lambda: not site.batteries["bad"].online)
        await site.more_readings("good", 3)
    assert "ZeroDivisionError" in site.batteries["bad"].health.last_error
    await until(lambda: site.batteries["bad"].online)


async def test_identity_and_settings_are_read_again_on_connecting(rig):
    sim = await rig.add("pack", "seplos-ble", "tcp")
    site = await RunningSite.start(rig)
    await until(lambda: "can_protocol" in site.batteries["pack"].settings)
    sim.can_protocol = 5
    rig.hosts["pack"].hang_up()
    await until(lambda: site.batteries["pack"].settings["can_protocol"] == "GINL")
    assert site.batteries["pack"].health.reconnects == 1


def test_backoff_is_short_after_seconds_and_bounded_after_days(monkeypatch):
    now, backoff = [0], Backoff()
    monkeypatch.setattr("gateway.backoff.time.monotonic", lambda: now[0])
    delays = []
    for now[0] in 0, 30, 600, 1e6:
        delays.append(backoff.next_delay())
    assert delays[0] < 0.2 < delays[1] < 5 < delays[2] <= 30 >= delays[3]


def test_a_lasting_fault_is_one_line_then_a_reminder_then_its_end(monkeypatch):
    now, lines = [0], []
    monkeypatch.setattr("gateway.log.time.monotonic", lambda: now[0])
    monkeypatch.setattr(
        "gateway.log.log", type("Log", (), dict.fromkeys(["warning", "info"], lines.append))
    )
    faults = FaultLog()
    for now[0] in range(1000):
        faults.report(f"silent for {now[0]} s", kind="silence")
    faults.ended("back")
    faults.ended("back")
    assert lines == ["silent for 0 s", "silent for 600 s", "back"]


async def test_a_master_that_answers_little_else_still_gives_its_readings(rig, monkeypatch):
    sim = await rig.add("pack", "seplos-ble", "tcp", stale_after=7)
    sim.slaves, answer_to, changes = 1, sim._answer_to, []
    monkeypatch.setattr(RunningSite, "on_availability", lambda _, b: changes.append(b.online))
    monkeypatch.setattr(
        sim, "_answer_to", lambda f, raw: None if f[3] in {0x47, 0x62} else answer_to(f, raw)
    )
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("pack", 4)
    assert changes == [True]


def test_a_periodic_read_that_keeps_failing_is_tried_less_and_less():
    periodic_read, waits = PeriodicRead((0, 2, 60), every=0), []
    for _ in range(4):
        periodic_read.note_failure()
        waits.append(round(periodic_read.due - time.monotonic()))
    periodic_read.note_success()
    assert (waits, periodic_read.is_due) == ([0, 2, 60, 300], True)
