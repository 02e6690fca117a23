import time

import pytest

from gateway.model import Reading
from gateway.model.battery import Battery
from gateway.web.trend import SPAN, STEP, Trends


@pytest.fixture
def trends():
    return Trends()


def feed(trends, age, *, is_back=False, **values):
    battery = Battery("shed", "Shed", "jk", 10, online=True, read_at=time.monotonic() - age)
    if is_back:
        trends.on_availability(battery)
    trends.on_reading(battery, Reading(**values))


def values(trends):
    return [(power, soc) for _, power, soc in trends.as_payload()["shed"]]


def test_a_step_holds_its_mean_power_and_last_charge(trends):
    feed(trends, 100, power=100, soc=50)
    feed(trends, 99, power=300, soc=51)
    feed(trends, 50, soc=52)
    assert values(trends) == [(200, 51), (None, 52)]


def test_time_offline_breaks_the_line(trends):
    feed(trends, 100, is_back=True, power=100, soc=50)
    feed(trends, 50, is_back=True, power=300, soc=51)
    assert values(trends) == [(100, 50), (None, None), (300, 51)]


def test_old_points_are_left_out(trends):
    feed(trends, SPAN + 1, power=100)
    feed(trends, 0, power=300)
    assert values(trends) == [(300, None)]


def test_a_flapping_pack_cannot_make_it_grow(trends):
    for age in range(1000, 0, -1):
        feed(trends, age, is_back=True, power=1)
    assert len(values(trends)) == SPAN // STEP
