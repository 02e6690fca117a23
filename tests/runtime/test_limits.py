import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway import protocols
from gateway.errors import Refused
from gateway.model import Chemistry, Reading
from gateway.model.catalogue import CATALOGUE
from gateway.model.catalogue.entry import ChemistryRange
from gateway.runtime.commands import order
from gateway.runtime.commands.limits import PackLimits
from tests.support.links import row

# Stated here apart from the table under test.
IN_ORDER = [
    ("cell_undervoltage_protection", "cell_undervoltage_release"),
    ("cell_overvoltage_release", "cell_overvoltage_protection"),
    ("cell_undervoltage_protection", "cell_overvoltage_protection"),
    ("pack_undervoltage_protection", "pack_overvoltage_protection"),
    ("charge_undertemperature_protection", "charge_undertemperature_release"),
    ("charge_undertemperature_protection", "charge_overtemperature_protection"),
    ("mosfet_overtemperature_release", "mosfet_overtemperature_protection"),
]
NAMES = sorted({name for pair in IN_ORDER for name in pair})
values = st.integers(0, 6)


@settings(max_examples=4 * settings.default.max_examples)
@given(
    st.fixed_dictionaries(dict.fromkeys(NAMES, values)),
    st.lists(st.dictionaries(st.sampled_from(NAMES), values, min_size=1), max_size=8),
)
def test_no_accepted_command_puts_a_pair_out_of_order_at_any_step(held, commands):
    for command in commands:
        while changes := {name: value for name, value in command.items() if held[name] != value}:
            try:
                order.check_order(held, changes)
            except Refused:
                break
            step = order.next_step(held, {row("jk", name): v for name, v in changes.items()})
            before, held = held, held | {each.name: value for each, value in step.items()}
            assert all(held[a] < held[b] for a, b in IN_ORDER if before[a] < before[b])


@pytest.mark.parametrize("protocol", ["jk", "seplos-ble", "topbms"])
def test_no_release_or_voltage_limit_escapes_its_check(protocol):
    names = {each.name for each in protocols.family(protocol).settings}
    paired = {name for pair in order.PAIRS if {*pair[:2]} <= names for name in pair[:2]}
    assert {name for name in names if name.endswith("_release")} <= paired
    voltages = {n for n in names if "voltage" in n and not n.endswith(("_enabled", "_delay"))}
    unchecked = {n for n in voltages if not isinstance(CATALOGUE[n].within, ChemistryRange)}
    assert unchecked <= {
        "cell_too_low_to_charge_voltage",
        "gps_cutoff_voltage",
        "gps_restore_voltage",
    }


@pytest.mark.parametrize(
    ("chemistry", "low", "high"),
    [("lfp", 2.3, 3.75), ("nmc", 2.5, 4.25), ("lco", 2.5, 4.25), ("lto", 1.5, 2.85)],
)
def test_the_ends_of_each_chemistrys_range(chemistry, low, high):
    setting = row("jk", "cell_undervoltage_protection")
    for value in low, high:
        PackLimits(configured=Chemistry(chemistry)).check_value(setting, value)
    for value in low - 0.001, high + 0.001:
        with pytest.raises(Refused):
            PackLimits(configured=Chemistry(chemistry)).check_value(setting, value)


@pytest.mark.parametrize(
    ("chemistry", "is_hazard"), [(Chemistry.LTO, False), (Chemistry.LFP, True), (None, True)]
)
def test_only_lto_may_be_charged_below_zero(chemistry, is_hazard):
    for setting in (
        row("jk", "charge_undertemperature_protection"),
        row("topbms", "cell_undertemperature_protection"),
    ):
        assert any(PackLimits(configured=chemistry).hazards(setting, -5)) == is_hazard


@pytest.mark.parametrize(
    ("cells", "count"),
    [([3.3] * 8, 8), ([3.3] * 8 + [0] * 8, 8), ([3.3, 0, None, 3.3], 4), ([], 0)],
)
def test_the_live_count_ends_at_the_last_cell_that_is_wired(cells, count):
    reading = Reading()
    reading.cell_voltages = cells
    assert PackLimits(reading=reading).live_cell_count == count


def test_a_pair_that_was_out_of_order_at_the_start_blocks_no_later_step():
    at_start = {"shutdown_voltage": 2.9, "cell_undervoltage_protection": 2.6}
    midway = at_start | {"cell_undervoltage_protection": 2.95}
    order.check_order(midway, {"shutdown_voltage": 3.0}, at_start)
    with pytest.raises(Refused):
        order.check_order(midway, {"shutdown_voltage": 3.0})
