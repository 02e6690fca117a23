"""How often a pack makes Home Assistant write to its database, with its family's own sensors."""

import random

import pytest

from gateway.model import Reading
from gateway.model.battery import Battery
from tests.home_assistant.recording import RecordedPack
from tests.support.packs import FAMILIES, Packs
from tests.support.site import RunningSite

pytestmark = pytest.mark.virtual_clock
SECONDS = 600


@pytest.mark.parametrize("protocol", FAMILIES)
async def test_16_cells_cause_at_most_one_and_a_half_changes_a_second(rig, monkeypatch, protocol):
    await Packs(rig, monkeypatch).add("pack", protocol)
    site = await RunningSite.start(rig, wait=False)
    first = await site.more_readings("pack", 3)
    await site.stop()
    first.energy_in = first.energy_out = 1.0
    own_quantities = site.batteries["pack"].own_quantities
    pack = RecordedPack(Battery("pack", "Pack", protocol, 10, own_quantities=own_quantities))
    chance = random.Random(0)

    def moved(value):
        if isinstance(value, list):
            return [moved(each) for each in value]
        return chance.uniform(-9, 9) if type(value) in {int, float} else value

    await pack.show(first)
    pack.changes = 0
    for _ in range(SECONDS):
        values = {key: moved(getattr(first, key)) for key in Reading.__slots__}
        extra = {key: moved(value) for key, value in first.extra.items()}
        await pack.show(Reading(**values | {"extra": extra}))
    assert 0.8 < pack.changes / SECONDS <= 1.5
