import pytest

from gateway import protocols
from gateway.model import Setting
from gateway.model.catalogue import CATALOGUE, GROUPS
from gateway.model.values import Number
from gateway.runtime.commands import order


def numbers(family):
    return [
        setting
        for setting in family.settings
        if setting.writable and isinstance(setting.kind, Number)
    ]


@pytest.mark.parametrize("family", protocols.families(), ids=lambda family: family.name)
def test_every_writable_number_has_bounds_and_the_catalogues_unit(family):
    assert [each.name for each in numbers(family) if each.entry.within is None] == []
    assert [each.name for each in numbers(family) if each.kind.unit != each.entry.unit] == []
    assert [each.name for each in numbers(family) if each.bounded.low > each.bounded.high] == []


def test_a_name_has_one_entry_with_a_sentence_of_help():
    names = [entry.name for entries in GROUPS.values() for entry in entries]
    assert sorted(names) == sorted(CATALOGUE)
    assert [entry.name for entry in CATALOGUE.values() if not entry.help.endswith(".")] == []


def test_order_rules_compare_known_names_of_one_unit():
    caps = [
        (e.name, other)
        for e in CATALOGUE.values()
        for other in (e.capped_by, e.floored_by)
        if other
    ]
    for lower, higher, *_ in [*order.PAIRS, *caps]:
        assert CATALOGUE[lower].unit == CATALOGUE[higher].unit, (lower, higher)


def test_a_family_cannot_bind_a_name_that_the_catalogue_lacks():
    with pytest.raises(ValueError, match="needs an entry in gateway/model/catalogue/"):
        Setting("warp_voltage", 1, Number("V"))


def test_a_family_cannot_widen_the_catalogues_bounds():
    kind = Setting("low_soc_warning", 1, Number("%", low=5, high=255)).bounded
    assert (kind.low, kind.high) == (5, 100)


@pytest.mark.parametrize("family", protocols.families(), ids=lambda family: family.name)
def test_every_protection_names_the_live_value_that_trips_it(family):
    trips = [each.entry for each in numbers(family) if each.name.endswith("_protection")]
    assert [e.name for e in trips if not (e.cuts_off_below or e.cuts_off_above)] == []


def test_a_number_can_be_stored_in_a_coarser_unit():
    hours = Number("s", 1 / 3600, size=1)
    assert (hours.decode(24), hours.encode(86400), hours.step) == (86400, 24, 3600)
    assert (hours.parse("7200"), hours.parse(7000)) == (7200, None)
