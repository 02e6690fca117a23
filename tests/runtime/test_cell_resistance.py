import pytest

from gateway.model import Chemistry
from gateway.runtime.cells.record import CellRecord
from tests.support.cells import START, Bench


def test_too_few_steps_are_said_and_are_no_verdict():
    bench = Bench().steps(11)
    assert (bench.report.resistance, bench.report.excess, bench.risen) == (None, None, None)
    bench.steps(60)
    assert (bench.report.resistance, bench.risen) == (0.7, None)
    assert bench.report.summary == "Not enough load changes yet (71 of 72)"
    assert bench.steps(1).risen == []
    bench.read(0, after=30 * 86400)
    assert bench.report.summary == "No rise found as of 2026-05-28"


def test_a_long_jumper_shows_in_the_profile_and_is_no_finding():
    bench = Bench()
    bench.milliohms[8] = 2.2
    assert bench.steps(200).risen == []
    assert bench.report.excess == [0] * 8 + [1.5] + [0] * 7


@pytest.mark.parametrize("lag", [False, True])
def test_a_rise_is_found_by_three_blocks_and_the_baseline_never_follows_it(lag):
    bench = Bench().steps(72, lag=lag)
    bench.milliohms[4] += 0.3
    began = START + bench.now
    assert bench.steps(35, lag=lag).risen == []
    assert bench.steps(1, lag=lag).risen == {5: 0.3}
    [found] = bench.report.risen
    assert began < found.since < START + bench.now
    assert found.sentence.endswith("At 100 A that is 30 mV and 3.0 W.")
    assert bench.steps(600).report.risen == [found]


def test_a_finding_stands_near_its_threshold_and_clears_once_the_joint_is_mended():
    bench = Bench().steps(72)
    for milliohms, risen in (0.8, []), (1.0, {1: 0.3}), (0.8, {1: 0.1}), (0.7, []):
        bench.milliohms[0] = milliohms
        assert bench.steps(36).risen == risen


def test_a_rise_that_passes_within_two_blocks_is_no_finding():
    bench = Bench().steps(72)
    bench.milliohms[0] = 3
    assert bench.steps(24).risen == []
    bench.milliohms[0] = 0.7
    assert bench.steps(12).risen == []


def test_the_cold_that_trebles_every_cell_is_no_finding():
    bench = Bench()
    bench.milliohms[3] = 0.9
    bench.steps(72, amperes=30)
    bench.milliohms = [3 * each for each in bench.milliohms]
    assert bench.steps(72, amperes=30).risen == []
    assert bench.report.excess[3] == pytest.approx(0.6)


def test_a_cell_that_runs_empty_is_no_bad_joint():
    bench = Bench().steps(72)
    bench.rest[6], bench.milliohms[6] = 3.15, 1.5
    assert (bench.steps(72).risen, bench.report.steps) == ([], 72)


@pytest.mark.parametrize(
    "others",
    [
        {"balancing": True},
        {"balancing_cells": [3]},
        {"extra": {"heater_enabled": True}},
        {"extra": {"heating": True}},
        {"temperatures": [20, 12]},
    ],
)
def test_steps_are_skipped_while_balancing_heating_or_unevenly_warm(others):
    bench = Bench()
    bench.others = {"temperatures": [20, 21]}
    bench.steps(36)
    bench.others = others
    assert bench.steps(12).report.steps == 36
    bench.others = {"temperatures": [5, 7]}
    assert bench.steps(12).report.steps == 48


@pytest.mark.parametrize(
    ("bench", "amperes"),
    [
        (Bench(), 7.9),
        (Bench(milliohms=0.1), 40),
        (Bench(milliohms=-0.7), 40),
        (Bench(rest=3.19), 40),
        (Bench(rest=3.39), 40),
        (Bench(Chemistry.NMC), 40),
        (Bench(Chemistry.LTO, rest=2.3), 40),
    ],
)
def test_what_is_too_small_backwards_or_off_the_plateau_is_no_step(bench, amperes):
    assert bench.steps(4, amperes).report.steps == 0


@pytest.mark.parametrize("volts", [None, 0, 66])
def test_a_cell_without_a_true_voltage_gives_no_step_and_no_end(volts):
    bench = Bench().steps(2)
    bench.rest[2] = volts
    report = bench.steps(4).report
    assert (report.steps, report.last_full, report.last_empty) == (2, None, None)


def test_cells_that_were_not_sampled_together_give_no_step():
    bench = Bench()
    bench.milliohms[:8] = [0.2] * 8
    assert bench.steps(4).report.steps == 0


@pytest.mark.parametrize(("interval", "steps"), [(0.2, 1), (2, 1), (5.9, 1), (30, 1), (40, 0)])
def test_every_interval_up_to_half_a_minute_gives_one_step_for_a_change(interval, steps):
    bench = Bench()
    bench.hold(0, 4, after=interval)
    bench.hold(-40, 4, after=interval)
    assert bench.report.steps == steps


def test_a_load_that_takes_long_to_settle_is_no_step():
    bench = Bench()
    bench.hold(0)
    for second in range(1, 20):
        bench.read(-2 * second)
    bench.hold(-40)
    assert bench.report.steps == 0


def test_nickel_cells_are_known_by_their_voltage_and_not_measured_near_empty():
    bench = Bench(rest=3.9)
    bench.hold(0, 10)
    bench.steps(12)
    bench.rest = [3.3] * 16
    assert (bench.steps(12).report.steps, bench.report.resistance) == (12, 0.7)


def test_a_glitch_to_a_nickel_voltage_costs_no_baseline():
    bench = Bench().steps(12)
    bench.rest = [3.9] * 16
    bench.hold(0, 3)
    bench.rest = [3.3] * 16
    assert bench.steps(12).report.steps == 24


def test_another_number_of_cells_starts_a_new_baseline_but_one_short_reading_does_not():
    bench = Bench().steps(72)
    bench.rest, bench.milliohms = bench.rest[:15], bench.milliohms[:15]
    bench.hold(0)
    assert bench.risen == []
    assert (bench.steps(13).risen, len(bench.report.excess)) == (None, 15)


def test_only_a_changed_calibration_starts_a_new_baseline():
    bench = Bench().steps(12)
    note = bench.analysis.note_settings
    for settings in {"compensation_1_cell": 0}, {}, {"current_calibration": 1, "buzzer": True}:
        assert (note(settings), bench.report.steps) == ([], 12)
    assert (note({"compensation_1_cell": 9}), bench.report.steps) == (["compensation_1_cell"], 0)


@pytest.fixture
def learnt():
    bench = Bench().steps(36)
    bench.milliohms[1] = 1.2
    bench.steps(40).rest[0] = 2.9
    bench.hold(0)
    return bench


def test_a_record_comes_back_whole(learnt):
    record, report = learnt.analysis.record, learnt.report
    assert (learnt.risen, report.last_empty.cell) == ({2: 0.5}, 1)
    assert CellRecord.from_json(record.to_json()) == record


@pytest.mark.parametrize(
    ("sound", "rotten"),
    [
        ('"steps":76', '"steps":"many"'),
        ('"excess":[0.0,', '"excess":['),
        ('"excess":[0.0,', '"excess":[NaN,'),
        ('"resistance":0.7', '"resistance":0'),
        ('"since":', '"since":999'),
        ("{", ""),
    ],
)
def test_a_rotten_record_is_refused(learnt, sound, rotten):
    with pytest.raises(ValueError, match=r"."):
        CellRecord.from_json(learnt.analysis.record.to_json().replace(sound, rotten, 1))
