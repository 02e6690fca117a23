"""`Control` on a site that runs already, as a second front end would use it."""

import asyncio

import pytest

from gateway.config import parse_config
from gateway.config.layout import group_by_link
from gateway.control.control import Control
from gateway.control.plan import Plan
from gateway.errors import Reason, Refused
from gateway.model.command import Origin
from tests.support.site import RunningSite

pytestmark = pytest.mark.virtual_clock
PAGE = Origin("page", {Reason.NEEDS_CONFIRMATION: "type {device} in the box"})


def control_of(rig, site):
    [[device]] = group_by_link(parse_config(rig.config))
    control = Control(site.site, device, site.store, PAGE)
    site.site.outputs.members.append(control)
    return control


async def test_each_front_end_words_a_refusal_its_own_way(rig):
    await rig.add("pack", "jk", allow=["maintenance"])
    site = await RunningSite.start(rig)
    with pytest.raises(Refused, match="is maintenance; type pack in the box") as caught:
        await control_of(rig, site).check(Plan({"cell_count": 8}))
    over_mqtt = await site.set("cell_count", 8)
    assert over_mqtt.error.endswith('is maintenance; send it with "confirm": "pack".')
    assert caught.value.reason == over_mqtt.reason == Reason.NEEDS_CONFIRMATION


async def test_two_controls_each_get_their_own_results(rig):
    await rig.add("pack", "jk", allow=["settings"])
    site = await RunningSite.start(rig)
    reported = []
    first, second = await asyncio.gather(
        control_of(rig, site).write(Plan({"sleep_delay": 30}), None, reported.append),
        control_of(rig, site).write(Plan({"low_soc_warning": 5}), None, reported.append),
    )
    assert [(r.command, r.value) for r in first] == [("sleep_delay", 30)]
    assert [(r.command, r.value) for r in second] == [("low_soc_warning", 5)]
    assert reported == first + second


@pytest.mark.parametrize("number", [1, 7])
async def test_naming_a_backup_spares_no_other_value_its_checks(rig, number):
    sim = await rig.add("pack", "jk", allow=["settings"], chemistry="lfp")
    site = await RunningSite.start(rig)
    await site.set("sleep_delay", 30)
    result = await site.set("cell_overvoltage_protection", 4.2, backup=number)
    assert (result.status, len(sim.written)) == ("refused", 1)
    assert f"no backup {number}" in result.error
