"""What is made of the library's samples, above all of the doubtful ones."""

from types import SimpleNamespace

import orjson
import pytest

from gateway.errors import FrameError
from gateway.protocols.aiobmsble.frames import reread
from gateway.protocols.aiobmsble.telemetry import build_reading

library = pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
Probe, Kind = library.TempSensor, library.TempSensor.T
NAN = float("nan")


def state(model="renogy", **sample):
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
        (
            {"cell_count": 4, "cell_voltages": [3.3, 3.4, 3.3]},
            {"cell_voltages": None, "cell_min": 0, "cell_max": 3.4, "cell_min_number": None},
        ),
        ({"cell_count": 4, "cell_voltages": []}, {"cell_voltages": None, "cell_min": None}),
        ({"cell_voltages": [3.3, NAN]}, {"cell_voltages": [3.3, None]}),
        ({"current": 5, "runtime": 60}, {"extra": {"time_to_empty": None}}),
        ({"temp_values": [21.55001]}, {"temperatures": [21.6]}),
        ({"temp_values": [Probe(-273.1), Probe(20)]}, {"temperatures": [None, 20]}),
        ({}, {"alarms": None, "balancing": None, "charge_enabled": None, "temperatures": None}),
        ({"problem": True}, {"alarms": ["other_fault"]}),
        ({"balancer": 6}, {"balancing": True, "balancing_cells": None}),
        ({"problem_code": 1 << 100}, {"extra": {"problem_code": "0x1" + "0" * 25}}),
        ({"battery_mode": library.BMSMode.FLOAT}, {"extra": {"charge_stage": "float"}}),
        ({"model": "jbd", "problem_code": 1 << 12}, {"alarms": []}),
        ({"model": "jbd", "problem_code": 1 << 10}, {"alarms": ["short_circuit"]}),
        ({"model": "daren", "problem_code": 1 << 10}, {"alarms": ["short_circuit"]}),
        ({"model": "eleksol", "problem_code": 1}, {"alarms": ["cell_overvoltage"]}),
        ({"model": "eleksol", "balancer": 6}, {"balancing_cells": [2, 3]}),
        ({"model": "ant", "current": 2.2}, {"current": -2.2, "status": "discharging"}),
        ({"model": "ant", "current": -9}, {"current": 9}),
        ({"model": "ant", "current": 9, "battery_charging": True}, {"current": 9}),
        ({"model": "ant", "temp_values": [Probe(-40), Probe(-39)]}, {"temperatures": [None, -39]}),
        ({"model": "daly", "temp_values": [Probe(-40, Kind.MOSFET)]}, {"mosfet_temperature": None}),
        ({"model": "eg4", "temp_values": [9, 0, -56, 0, 0, 0, 0]}, {"temperatures": [9, 0]}),
        ({"model": "ant_leg", "runtime": 9000}, {"extra": {"run_time": 9000}}),
        (
            {"model": "allpowers", "chrg_mosfet": True, "dischrg_mosfet": False},
            {"charge_enabled": None, "discharge_enabled": None}
            | {"extra": {"ac_outlet": True, "dc_outlet": False}},
        ),
        (
            {"model": "seplos", "problem_code": 0x11 << 64},
            {"alarms": [], "warnings": ["cell_overvoltage", "pack_overvoltage"]},
        ),
        ({"model": "seplos", "problem_code": 0x02 << 64}, {"alarms": ["cell_overvoltage"]}),
        (
            {"model": "seplos", "balancer": True},
            {"balancing": None, "extra": {"current_limiter_enabled": True}},
        ),
        (
            {"model": "seplos_v2", "problem_code": 1 << 48 | 1 << 38},
            {"alarms": [], "warnings": ["cell_overvoltage"]},
        ),
        (
            {"model": "humsienk", "problem_code": 1 << 11},
            {"alarms": [], "warnings": ["other_fault"]},
        ),
        ({"model": "myvolta", "cell_voltages": [4.1, 4.1, 0.001]}, {"cell_voltages": [4.1, 4.1]}),
        ({"model": "pro", "current": -34.464, "power": -1320}, {"current": -100}),
        ({"model": "pro", "current": 60, "power": 800}, {"current": 60}),
        (
            {"model": "jikong", "cell_voltages": [3.3] * 4, "firmware_major": 10}
            | {"battery_health": 0, "heater": True},
            {"soh": None, "extra": {}},
        ),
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
    assert (several["cell_voltages"], several["current"]) == (None, 4)
    assert [each["cell_voltages"] for each in several["extra"]["packs"]] == [[3.3, 3.3]] * 2

    alone = state(pack_count=1, packs=[pack])
    assert (alone["voltage"], alone["current"], alone["cell_voltages"]) == (13.2, 2, [3.3, 3.3])


PACKS = [
    {"voltage": 6.6, "current": -2, "battery_level": 90, "design_capacity": 300}
    | {"cell_voltages": [3.30, 3.35], "temp_values": [Probe(14)]},
    {"voltage": 6.8, "current": -3, "battery_level": 50, "design_capacity": 100}
    | {"cell_voltages": [3.31, 3.28], "temp_values": [Probe(19)]},
]


def test_packs_behind_one_link_are_combined_as_a_bank_is():
    whole = build_reading("dometic", {"pack_count": 2, "packs": PACKS})
    assert (whole.voltage, whole.current, whole.power, whole.soc) == (6.7, -5, -33.6, 80)
    assert (whole.cell_min, whole.cell_min_number, whole.extra["cell_min_pack"]) == (3.28, 2, 2)
    assert (whole.cell_max, whole.extra["temperature_max"], whole.rated_capacity) == (3.35, 19, 400)


def test_the_totals_that_a_bms_gives_stand_and_none_is_made_of_too_few_packs():
    whole = state("pace", pack_count=3, packs=PACKS, battery_level=70)
    assert (whole["voltage"], whole["soc"], whole["current"]) == (13.2, 70, None)
    assert (whole["cell_max"], whole["extra"]["unread_packs"]) == (3.35, [3])


@pytest.mark.parametrize(
    ("model", "frame", "expected"),
    [
        ("ws_nova", bytes(54) + (40_000).to_bytes(4), {"current": 40}),
        ("ws_nova", bytes(54) + (1 << 31 | 1520).to_bytes(4), {"current": -1.52}),
        ("ant", bytes(46) + b"\x11\x01", {"alarms": ["other_fault"]}),
        ("ant", bytes(46) + b"\x01\x04", {"alarms": ["other_fault"]}),
        ("ant", bytes(46) + b"\x04\x0b", {"alarms": []}),
        (
            "seplos",
            {5: bytes.fromhex("00010a 08 000060000000 0f01 00")},
            {"alarms": ["mosfet_overtemperature"], "warnings": []},
        ),
    ],
)
def test_what_the_library_garbles_is_read_from_its_frame(model, frame, expected):
    published = state(model, **reread(model, SimpleNamespace(_msg=frame)))
    assert {key: published[key] for key in expected} == expected


def test_a_missing_voltage_is_the_sum_of_the_cells():
    assert build_reading("ej", {"cell_voltages": [3.301, 3.302]}).voltage == 6.603


def test_an_empty_sample_is_no_reading():
    with pytest.raises(FrameError, match="holds no values"):
        build_reading("gobel", {})
