"""The verdict on each of a row of readings."""

import copy
import math

import pytest

from gateway.model import Alarm, Reading
from gateway.model.battery import Health
from gateway.runtime.readings.plausibility import PlausibilityCheck


def reading(**changed):
    usual = {
        "voltage": 52.8,
        "current": -10,
        "soc": 91,
        "full_capacity": 280,
        "cell_voltages": [3.3] * 16,
        "temperatures": [20, 21],
        "alarms": [],
    }
    return Reading(**usual | changed)


def published(*readings):
    """Each reading as it is published, or `None` where it is withheld."""
    health = Health()
    check = PlausibilityCheck("pack", health)
    shown = [None if check.doubt_about(each) else each for each in map(copy.deepcopy, readings)]
    assert health.implausible == shown.count(None)
    return shown


def verdicts(*readings):
    return [each is not None for each in published(*readings)]


SURPRISING = [
    reading(soc=0),
    reading(soc=70),
    reading(voltage=46),
    reading(voltage=49.5, cell_voltages=[0, *[3.3] * 15]),
    reading(voltage=49.5, cell_voltages=[3.3] * 15),
    reading(temperatures=[20, 85]),
    reading(current=4000),
]


@pytest.mark.parametrize(
    "misread",
    [
        reading(voltage=1_036_901),
        reading(voltage=1501),
        reading(voltage=-1),
        reading(voltage=math.nan),
        reading(current=-5001),
        reading(current=math.inf),
        reading(cell_voltages=[65.535] * 16),
    ],
)
def test_a_misread_frame_is_never_published_even_with_an_alarm(misread):
    alarmed = copy.deepcopy(misread)
    alarmed.alarms = [Alarm.SHORT_CIRCUIT]
    row = misread, misread, reading(), misread, alarmed, misread, reading()
    assert verdicts(*row) == [False, False, True, False, False, False, True]


@pytest.mark.parametrize(
    ("changed", "key", "shown"),
    [
        ({"cell_voltages": [6.6, 0, *[3.3] * 14]}, "cell_voltages", [None, 0, *[3.3] * 14]),
        ({"temperatures": [-273, 21]}, "temperatures", [None, 21]),
        ({"mosfet_temperature": 6280}, "mosfet_temperature", None),
        ({"soc": 255}, "soc", None),
    ],
)
def test_a_lasting_impossible_part_is_null_beside_the_rest_and_its_alarms(changed, key, shown):
    odd = reading(**changed, alarms=[Alarm.FRONT_END_FAULT])
    _, first, second, mended = published(reading(), odd, odd, reading())
    assert (first, getattr(second, key), second.alarms) == (None, shown, odd.alarms)
    assert (second.voltage, second.current, mended is not None) == (52.8, -10, True)


@pytest.mark.parametrize("odd", SURPRISING)
def test_a_surprise_is_published_once_a_second_reading_agrees(odd):
    assert verdicts(reading(), odd, reading(), odd, reading()) == [True, False, True, False, True]
    assert verdicts(reading(), odd, odd, odd) == [True, False, True, True]


@pytest.mark.parametrize("odd", SURPRISING)
def test_or_at_once_if_an_alarm_came_with_it(odd):
    odd = copy.deepcopy(odd)
    odd.alarms = [Alarm.CELL_UNDERVOLTAGE]
    assert verdicts(reading(), odd) == [True, True]


def test_an_alarm_that_stood_before_excuses_nothing():
    alarms = [Alarm.CELL_IMBALANCE]
    assert verdicts(reading(alarms=alarms), reading(soc=0, alarms=alarms)) == [True, False]


@pytest.mark.parametrize(
    "real",
    [
        reading(soc=71),
        reading(current=-1200, voltage=44.8, cell_voltages=[2.8] * 16),
        reading(soc=None),
    ],
)
def test_what_a_battery_can_do_between_two_readings_is_not_held_up(real):
    assert verdicts(reading(), real, reading()) == [True, True, True]


def test_a_loose_wire_that_wanders_shows():
    wandering = [reading(cell_voltages=[volts, *[3.3] * 15]) for volts in (0.2, 0.6, 0.0, 0.5)]
    assert verdicts(reading(), *wandering) == [True, False, True, True, True]


def test_a_leap_is_measured_across_readings_that_had_no_charge():
    assert verdicts(reading(), reading(soc=None), reading(soc=0)) == [True, True, False]
