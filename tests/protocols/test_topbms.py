import random

import pytest

from gateway import protocols
from gateway.protocols.topbms import groups
from gateway.protocols.topbms.assembler import Assembler
from gateway.protocols.topbms.settings import SETTINGS
from gateway.protocols.topbms.telemetry import decode_reading
from tests.support.links import connect, row
from tests.support.rig import simulator


def broadcast(**pack):
    sim = simulator("topbms", **{"fixed_current": 0} | pack)
    sim.greetings = set(groups.HANDSHAKE)
    return sim.broadcast()


def reading_with(**changed):
    shown = dict(groups.parse(frame[4:]) for frame in broadcast())
    return decode_reading(shown | {int(number[1:], 16): group for number, group in changed.items()})


def feed(assembler, frames, start, step=0.001):
    added = (assembler.add(*groups.parse(f[4:]), start + n * step) for n, f in enumerate(frames))
    return [decode_reading(whole) for whole in added if whole]


@pytest.mark.parametrize("seed", range(5))
def test_192_cells_and_16_probes_in_any_order(seed):
    frames = broadcast(cell_count=192, temperature=-3.5)
    random.Random(seed).shuffle(frames)
    reading = protocols.decode("topbms", frames)[-1].reading
    assert (len(reading.cell_voltages), reading.temperatures) == (192, [-3.5] * 16)


def test_each_probe_has_its_place_and_its_sign():
    reading = reading_with(
        x47=(0x20, 11, 0, 0),
        x48=(12, 0, 0, 0),
        x49=(0, 14, 0, 0),
        x4A=(0x02, 15, 0, 0),
        x4B=(16, 0, 17, 0),
        x4C=(0, 18, 0, 0),
        x4D=(0x42, 19, 20, 0),
        x4E=(21, 22, 23, 0),
        x4F=(24, 25, 0, 0),
    )
    assert reading.temperatures == [
        *(1.1, -1.2, None, 1.4, 1.5, 1.6, 1.7, -1.8, 1.9, -2.0, 2.1, 2.2, 2.3, 2.4, -2.5)
    ]


@pytest.mark.parametrize(("status", "current"), [(0x40, 12.3), (0, -12.3)])
def test_the_status_word_gives_the_current_its_sign(status, current):
    assert reading_with(x03=(1346, 123, 9, 0), x06=(0, status, 0, 0)).current == current


@pytest.mark.parametrize(
    ("byte", "charge", "discharge"), [(1, False, True), (2, True, False), (0x11, True, True)]
)
def test_both_readings_of_the_switch_byte(byte, charge, discharge):
    reading = reading_with(x51=(0, 0, 0, byte))
    assert (reading.charge_enabled, reading.discharge_enabled) == (charge, discharge)


def test_the_protection_log_is_no_alarm_and_a_zero_host_temperature_is_no_probe():
    reading = reading_with(x06=(0, 0x100, 0, 0), x53=(0, 0, 0, 3))
    assert (reading.alarms, reading.extra["last_protection"]) == ([], "cell_overvoltage")
    assert reading.mosfet_temperature is None
    assert reading_with(x06=(55, 0x112, 0, 0)).alarms == ["cell_overvoltage", "cell_undervoltage"]


def test_a_group_that_stops_coming_stops_the_readings():
    assembler, frames = Assembler(), broadcast()
    assert len(feed(assembler, frames, 0)) == 1
    without = [frame for frame in frames if frame[4] != 0x08]
    assert [feed(assembler, without, second) for second in range(1, 6)] == [[]] * 5
    assert len(feed(assembler, frames, 6)) == 1


def test_joining_in_the_middle_does_not_mix_two_broadcasts():
    assembler = Assembler()
    assert feed(assembler, broadcast(fixed_current=5)[4:], 0) == []
    [reading] = feed(assembler, broadcast(fixed_current=-50), 1.3)
    assert reading.current == -50


@pytest.mark.parametrize("start", range(12))
def test_with_no_pauses_the_current_still_gets_its_own_sign(start):
    stream = [frame for amperes in (5, -50) * 4 for frame in broadcast(fixed_current=amperes)]
    readings = feed(Assembler(), stream[start:], 0, step=1.3 / 84)
    assert len(readings) >= 6
    assert {reading.current for reading in readings} == {5, -50}


def test_every_command_has_a_row():
    assert sorted(setting.at for setting in SETTINGS) == [c for c in range(1, 0x1C) if c != 0x10]


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("cell_undervoltage_protection", 2.9, "010122"),
        ("overcurrent_protection", 300, "020BB8"),
        ("channel", False, "070002"),
        ("balancing", True, "080002"),
        ("clear_used_capacity", True, "090001"),
        ("display", True, "0D0001"),
        ("used_capacity", 12, "14000C"),
        ("cell_undertemperature_protection", -20, "180014"),
    ],
)
async def test_commands(name, value, data):
    driver, link = connect("topbms", lambda _: [])
    await driver.write({row("topbms", name): value})
    assert link.sent == [bytes.fromhex("000000F4" + data)]


async def test_the_handshake_and_other_traffic():
    others = [b"\0\0\1\x23" + frame[4:] for frame in broadcast(fixed_current=9)]
    short = b"\0\0\0\xf5\x03\x01"
    driver, link = connect(
        "topbms", lambda sent: [short, *broadcast(), *others] * (sent[4] == 0x1C)
    )
    assert (await driver.read()).current == 0
    assert [frame.hex() for frame in link.sent] == ["000000f4100002", "000000f41c0002"]
    assert driver.health.bad_frames == 1


def paced(broadcasts, step, pause):
    assembler, readings, now = Assembler(), [], 0
    for frames in broadcasts:
        readings += feed(assembler, frames, now, step)
        now += len(frames) * step + pause
    return readings


@pytest.mark.parametrize(("step", "pause"), [(0.001, 0.15), (0.01, 0.5), (0.04, 0.5)])
@pytest.mark.parametrize("seed", range(20))
def test_any_fixed_order_at_any_pace_joined_midway(seed, step, pause):
    broadcasts = [broadcast(fixed_current=amperes) for amperes in (50, -5) * 5]
    for frames in broadcasts if seed else ():
        random.Random(seed).shuffle(frames)
    del broadcasts[0][:4]
    currents = [reading.current for reading in paced(broadcasts, step, pause)]
    assert currents[-9:] == [-5, 50] * 4 + [-5]
    assert set(currents) == {50, -5}


@pytest.mark.parametrize("pause", [0, 0.15])
@pytest.mark.parametrize("lost", [groups.CURRENT, groups.STATUS])
def test_a_lost_frame_gives_no_current_another_cycles_sign(lost, pause):
    broadcasts = [broadcast(fixed_current=amperes) for amperes in (50, -5) * 5]
    for cycle in 2, 5, 6:
        del broadcasts[cycle][lost - 1]
    assert {reading.current for reading in paced(broadcasts, 0.001, pause)} == {50, -5}


def test_a_unit_that_never_sends_its_last_groups_is_read_without_them():
    frames = [frame for frame in broadcast() if frame[4] < 0x4A]
    reading = paced([frames] * 5, 0.001, 1)[-1]
    assert (len(reading.cell_voltages), reading.temperatures) == (16, [21, 21])
    assert (reading.charge_enabled, "last_protection" in reading.extra) == (None, False)


def test_a_needed_group_that_never_comes_is_named():
    assembler = Assembler()
    assert feed(assembler, [frame for frame in broadcast() if frame[4] != 0x08], 0) == []
    assert assembler.missing == [0x08]


def test_jitter_in_a_slow_stream_is_no_pause():
    assembler, jitter, now, wholes = Assembler(), random.Random(0), 0, 0
    for frame in broadcast() * 6:
        now += jitter.uniform(0.035, 0.065)
        wholes += bool(assembler.add(*groups.parse(frame[4:]), now))
    assert wholes >= 5
