"""The library's odd samples, through the plausibility check to Home Assistant."""

from gateway.model.battery import Health
from gateway.protocols.aiobmsble.telemetry import build_reading
from gateway.runtime.readings.plausibility import PlausibilityCheck
from tests.home_assistant.recording import RecordedPack

SOUND = {"voltage": 13.2, "current": -5, "cell_count": 4, "cell_voltages": [3.3] * 4}
CELL_LEFT_OUT = SOUND | {"cell_voltages": [3.3] * 3}  # as the library does with one at 0 V


async def shown(*samples):
    check, pack = PlausibilityCheck("pack", Health()), RecordedPack(detail_interval=0)
    for sample in samples:
        if not check.doubt_about(reading := build_reading("jbd", sample)):
            await pack.show(reading)
    return pack


async def test_a_million_volts_are_never_shown():
    assert (await shown(*[SOUND | {"voltage": 1_036_901}] * 5)).values == {}


async def test_one_cell_at_0_volts_changes_nothing():
    pack = await shown(SOUND, CELL_LEFT_OUT)
    assert (pack.values["detail"]["cell_min"], pack.values["detail"]["cell_4"]) == (3.3, 3.3)


async def test_a_cell_that_stays_at_0_volts_shows_and_deletes_no_entity():
    pack = await shown(SOUND, *[CELL_LEFT_OUT] * 200)
    assert (pack.values["detail"]["cell_min"], pack.removed) == (0, set())


async def test_a_cell_that_stays_impossible_is_unknown_beside_the_others():
    pack = await shown(SOUND, *[SOUND | {"cell_voltages": [3.3, 65.535, 3.3, 3.3]}] * 200)
    details = pack.values["detail"]
    assert ("cell_2" in details, details["cell_3"], pack.removed) == (False, 3.3, set())
