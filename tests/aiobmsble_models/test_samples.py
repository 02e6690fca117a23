"""What is made of the library's samples, above all of the doubtful ones."""

import orjson
import pytest

from gateway.errors import FrameError
from gateway.protocols.aiobmsble.telemetry import build_reading

library = pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
Probe, Kind = library.TempSensor, library.TempSensor.T
NAN = float("nan")


def state(model="ant", **sample):
    """As a subscriber gets it, which proves that it is plain JSON."""
    reading = build_reading(model, {"voltage": 13.2} | sample)
    return orjson.loads(orjson.dumps(reading.as_payload()))


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        ({"current": 3 * 0.05}, {"current": 0.15}),
        ({"current": NAN, "battery_level": NAN}, {"current": None, "soc": None, "power": None}),
        ({"battery_level": 255}, {"soc": None}),
        ({"battery_level": 50, "design_capacity": 100}, {"remaining_capacity": None}),
        ({"cycle_charge": 99.9, "design_capacity": 99}, {"soc": 100}),
        ({"cycle_charge": 40, "design_capacity": 0}, {"soc": None, "rated_capacity": None}),
        ({"current": -10, "power": 132.0}, {"power": -132}),
        ({"power": -40.0}, {"power": -40, "current": None}),
        ({"cell_count": 4, "cell_voltages": [3.3] * 3}, {"cell_voltages": None, "cell_min": None}),
        ({"cell_voltages": [3.3, 65.535]}, {"cell_voltages": None}),
        ({"temp_values": [21.55001]}, {"temperatures": [21.6]}),
        ({"temp_values": [Probe(-273.1), Probe(20)]}, {"temperatures": [None, 20]}),
        ({}, {"alarms": None, "balancing": None, "charge_enabled": None, "temperatures": None}),
        ({"problem": True}, {"alarms": ["other_fault"]}),
        ({"balancer": 6}, {"balancing": True, "balancing_cells": None}),
        ({"problem_code": 1 << 100}, {"extra": {"problem_code": "0x1" + "0" * 25}}),
        ({"battery_mode": library.BMSMode.FLOAT}, {"extra": {"charge_stage": "float"}}),
        ({"model": "jbd", "problem_code": 1 << 12}, {"alarms": []}),
        ({"model": "jbd", "problem_code": 1 << 10}, {"alarms": ["short_circuit"]}),
        ({"model": "lipower", "current": -5}, {"current": None, "power": None}),
        ({"model": "lithionics", "current": 5, "battery_charging": False}, {"current": -5}),
        ({"model": "lithionics", "current": 5, "battery_charging": True}, {"current": 5}),
        ({"model": "ant_leg", "design_capacity": 100}, {"rated_capacity": None}),
        (
            {
                "model": "pylontech",
                "cell_voltages": [3.4, 3.3],
                "temp_values": [Probe(9), Probe(8)],
            },
            {"cell_voltages": None, "cell_min": 3.3, "cell_max": 3.4, "cell_min_number": None}
            | {"temperatures": None, "extra": {"temperature_max": 9, "temperature_min": 8}},
        ),
    ],
)
def test_a_sample_is_published_as(sample, expected):
    published = state(**sample)
    assert {key: published[key] for key in expected} == expected


def test_every_kind_of_probe_has_its_own_place():
    published = state(temp_values=[Probe(10 + kind, kind) for kind in Kind])
    assert published["temperatures"] == [10 + Kind.GENERIC, 10 + Kind.CELL]
    assert published["mosfet_temperature"] == 10 + Kind.MOSFET
    assert published["ambient_temperature"] == 10 + Kind.AMBIENT
    assert len(set(published["extra"].values())) == len(Kind) - 4


def test_cells_of_packs_in_parallel_are_not_strung_together():
    pack = {"voltage": 6.6, "current": 2, "cell_voltages": [3.3, 3.3]}
    several = state(pack_count=2, packs=[pack, pack])
    assert (several["cell_voltages"], several["current"]) == (None, None)
    assert [each["cell_voltages"] for each in several["extra"]["packs"]] == [[3.3, 3.3]] * 2

    alone = state(pack_count=1, packs=[pack])
    assert (alone["voltage"], alone["current"], alone["cell_voltages"]) == (13.2, 2, [3.3, 3.3])


def test_a_missing_voltage_is_the_sum_of_the_cells():
    assert build_reading("ej", {"cell_voltages": [3.301, 3.302]}).voltage == 6.603


def test_an_empty_sample_is_no_reading():
    with pytest.raises(FrameError, match="holds no values"):
        build_reading("gobel", {})
