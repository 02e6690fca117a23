"""Which entities a battery has, and what they are called."""

import json
from collections import Counter

import pytest

from gateway import protocols
from gateway.model import Access, Reading
from gateway.model.battery import Battery
from gateway.model.quantities import QUANTITIES, SHARED_EXTRAS
from gateway.model.values import Choice
from tests.home_assistant.recording import RecordedPack

pytestmark = pytest.mark.virtual_clock


def reading(**changed):
    usual = {
        "voltage": 53,
        "current": 1,
        "soc": 50,
        "cell_voltages": [3.3] * 16,
        "temperatures": [20, 21, 22],
        "mosfet_temperature": 30,
        "charge_enabled": True,
    }
    return Reading(**usual | changed)


def with_empty_places():
    odd = reading()
    odd.cell_voltages[4] = odd.temperatures[1] = None
    return odd


def pack_with_everything(family, **options):
    """Every setting and every quantity that the family knows."""
    controls = tuple(each for each in family.settings if each.access is not Access.MAINTENANCE)
    settings = {s.name: "x" if isinstance(s.kind, Choice) else 1 for s in family.settings}
    battery = Battery("pack", "Pack", family.name, 10, controls=controls, settings=settings)
    battery.own_quantities = family.own_quantities
    full = reading(alarms=[], warnings=[])
    for quantity in QUANTITIES:
        if getattr(full, quantity.key) is None and quantity.pace:
            setattr(full, quantity.key, 1)
    full.extra = {quantity.key: 1 for quantity in (*SHARED_EXTRAS, *family.own_quantities)}
    return RecordedPack(battery, **options), full


ODD = [
    Reading(),
    reading(cell_voltages=None),
    reading(cell_voltages=[3.3] * 15),
    reading(temperatures=[20], mosfet_temperature=None),
    with_empty_places(),
]


@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize("every", [1, 600])
async def test_one_odd_reading_removes_no_entity(odd, every):
    pack = RecordedPack(detail_interval=0)
    for each in reading(), odd, reading(), odd, reading():
        await pack.show(each, every=every)
    assert (pack.removed, len(pack.configs)) == (set(), 1)


@pytest.mark.parametrize("odd", ODD)
async def test_nor_does_an_odd_first_reading_after_a_restart(odd):
    await (earlier := RecordedPack()).show(reading())
    pack = earlier.restarted()
    await pack.show(odd, every=3600)
    await pack.show(reading(), times=200)
    assert (pack.removed, pack.entities) == (set(), earlier.entities)


async def test_a_value_that_stays_away_is_unknown_and_keeps_its_entity():
    await (pack := RecordedPack()).show(reading())
    await pack.show(reading(soc=None))
    assert "soc" not in pack.values["live"]
    await pack.show(Reading(voltage=53), times=300)
    assert (pack.removed, pack.values["detail"]) == (set(), {})


async def test_an_empty_place_is_unknown_at_once_and_keeps_its_entity_over_a_restart():
    await (earlier := RecordedPack()).show(reading())
    for pack in earlier, earlier.restarted():
        await pack.show(with_empty_places())
        assert {"cell_5", "temperature_2"}.isdisjoint(pack.values["detail"])
        await pack.show(with_empty_places(), times=300)
        assert pack.removed == set()
        assert {"cell_5", "temperature_2"} <= pack.entities.keys()


async def test_a_probe_that_never_had_a_value_gets_no_entity_but_such_a_cell_does():
    await (pack := RecordedPack()).show(with_empty_places())
    assert ("cell_5" in pack.entities, "temperature_2" in pack.entities) == (True, False)


async def test_cells_that_stay_away_are_removed():
    await (pack := RecordedPack()).show(reading())
    await pack.show(reading(cell_voltages=[3.3] * 14), times=5)
    assert pack.removed == {"cell_15", "cell_16"}
    assert pack.removed.isdisjoint(pack.entities)


async def test_what_only_an_earlier_run_reported_is_removed_after_a_while():
    await (earlier := RecordedPack()).show(reading())
    pack = earlier.restarted()
    await pack.show(reading(soc=None), times=80)
    assert pack.removed == set()
    await pack.show(reading(soc=None), times=20)
    assert pack.removed == {"soc"}


async def test_a_bank_keeps_its_entities_while_a_member_is_missing():
    await (earlier := RecordedPack()).show(Reading(voltage=53, current=1))
    pack = earlier.restarted()
    await pack.show(Reading(voltage=53, extra={"missing_members": ["a"]}), times=600)
    assert ("current" in pack.entities, "current" in pack.values["live"]) == (True, False)


async def test_a_control_outlasts_a_reading_or_a_read_of_settings_that_lacks_its_value():
    pack, full = pack_with_everything(protocols.family("bwbm"))
    await pack.show(full, times=2, every=3600)
    pack.battery.settings = {}
    await pack.show(Reading(voltage=53))
    pack.device.declare()
    assert ("set_charge" in pack.entities, pack.removed) == (True, set())


@pytest.mark.parametrize("family", protocols.families(), ids=lambda family: family.name)
async def test_no_two_entities_of_a_device_share_a_name(family):
    pack, full = pack_with_everything(family)
    await pack.show(full)
    names = Counter(options["name"].casefold() for options in pack.entities.values())
    assert len(names) > 50
    assert [name for name, count in names.items() if count > 1] == []


async def test_under_a_size_limit_the_entities_are_split_and_never_move():
    whole, full = pack_with_everything(protocols.family("jk"))
    split, _ = pack_with_everything(protocols.family("jk"), limit=4000)
    for pack in whole, split:
        await pack.show(full)
    assert split.entities == whole.entities
    assert max(map(len, split.messages)) <= 4000 < len(whole.messages[0])

    later, _ = pack_with_everything(protocols.family("jk"))  # the limit has been lifted
    later.device.inherit(split.messages)
    await later.show(full)
    assert list(map(json.loads, later.messages)) == list(map(json.loads, split.messages))
