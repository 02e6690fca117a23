import pytest

from gateway.runtime.cells.analysis import Change
from tests.support.cells import Bench


def visit(bench, cell, volts, current=0, soc=None):
    """Take one cell to this voltage at rest, and back."""
    bench.others["soc"], bench.rest[cell - 1] = soc, volts
    bench.hold(current)
    bench.rest[cell - 1] = 3.3
    bench.hold(current)


def flow(bench, current, hours):
    bench.read(current)
    bench.hold(current, round(hours * 120), after=30)


@pytest.fixture
def bench():
    bench = Bench()
    bench.hold(0)
    return bench


def test_each_end_has_its_first_cell_the_soc_and_the_count_since_the_other(bench):
    visit(bench, 2, 3.55, soc=93)
    full = bench.report.last_full
    assert (full.cell, full.voltage, full.by, full.soc, full.ah) == (2, 3.55, 250, 93, None)
    flow(bench, -20, hours=10)
    visit(bench, 3, 2.8, soc=45)
    assert bench.report.last_empty.sentence(is_full=False).endswith(
        "cell 3 came first, at 2.800 V, 500 mV below the median. The BMS showed 45 %. "
        "200 ± 7 Ah in 10 h since full."
    )
    flow(bench, 50, hours=4)
    visit(bench, 7, 3.5)
    full = bench.report.last_full
    assert (full.cell, full.ah, full.ah_margin, full.hours) == (7, 200, 5.2, 4)


def test_the_farthest_point_stands_until_the_pack_has_left_that_end(bench):
    for cell, volts in (1, 3.5), (2, 3.6), (3, 3.55):
        visit(bench, cell, volts)
    assert bench.report.last_full.cell == 2
    flow(bench, -20, hours=1)
    visit(bench, 3, 3.55)
    assert bench.report.last_full.cell == 3


def test_a_jumper_makes_no_cell_first(bench):
    bench.milliohms[8] = 2.7
    bench.steps(12)
    bench.rest = [3.1] * 16
    visit(bench, 4, 3.0, current=-100)
    assert (bench.report.last_empty.cell, bench.report.last_empty.by) == (4, 100)


def test_a_heavy_load_is_no_end_nor_is_one_skewed_reading():
    bench = Bench(milliohms=1.5).steps(12)
    for current in -200, 150:
        bench.read(0, cells_at=current)
        bench.hold(current, 5)
        bench.read(0, cells_at=current)
        bench.hold(0)
    assert (bench.report.last_empty, bench.report.last_full) == (None, None)


def test_a_count_with_a_gap_is_dropped(bench):
    visit(bench, 2, 3.55)
    flow(bench, -20, hours=1)
    bench.read(-20, after=61)
    visit(bench, 3, 2.8)
    assert (bench.report.last_empty.cell, bench.report.last_empty.ah) == (3, None)


def test_a_count_that_is_smaller_than_its_margin_is_dropped(bench):
    visit(bench, 2, 3.55)
    flow(bench, -0.2, hours=10)
    visit(bench, 3, 2.8)
    assert (bench.report.last_empty.cell, bench.report.last_empty.ah) == (3, None)


def test_an_end_that_the_pack_is_at_from_the_start_is_not_recorded():
    bench = Bench(rest=2.9)
    bench.hold(0, 5)
    assert bench.report.last_empty is None


def test_only_the_arrival_at_empty_is_saved_at_once(bench):
    changes = []
    for volts in 3.0, 2.9, 2.8, 2.8:
        bench.rest[0] = volts
        changes.append(bench.read(0))
    assert changes == [Change.NONE, Change.IMPORTANT, Change.ROUTINE, Change.NONE]
