"""When states are sent to Home Assistant."""

import asyncio
import json
import random
import time
from itertools import pairwise

import pytest

from gateway import protocols
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery
from gateway.model.command import Result, Status
from tests.home_assistant.recording import RecordedPack
from tests.support.links import connect
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock
READING = Reading(voltage=53, soc=50, cell_voltages=[3.3], alarms=[])


@pytest.mark.parametrize("protocol", ["seplos-ble", "seplos-rs485", "jk", "bwbm"])
async def test_16_cells_whose_every_value_moves_cause_at_most_one_and_a_half_changes_a_second(
    protocol,
):
    first = await connect(protocol, simulator(protocol).receive)[0].read()
    first.energy_in = first.energy_out = 1.0
    pack, chance = RecordedPack(), random.Random(0)

    def moved(value):
        if isinstance(value, list):
            return [moved(each) for each in value]
        return chance.uniform(-9, 9) if type(value) in {int, float} else value

    await pack.show(first)
    pack.changes = 0
    for second in range(3600):
        values = {key: moved(getattr(first, key)) for key in Reading.__slots__}
        extra = {key: moved(value) for key, value in first.extra.items()}
        await pack.show(Reading(**values | {"extra": extra, "balancing": second % 120 < 60}))
    assert 1.2 < pack.changes / 3600 <= 1.5
    assert len(pack.configs) == 1


async def test_alarms_and_switches_are_never_delayed_and_a_long_list_is_capped():
    pack = RecordedPack()
    await pack.show(Reading(voltage=53, alarms=[], charge_enabled=True))
    await pack.show(Reading(voltage=54, alarms=list(Alarm), charge_enabled=False))
    flags = pack.values["flags"]
    assert (flags["problem"], flags["charge_enabled"], len(flags["alarms"])) == (True, False, 255)
    assert pack.values["live"]["voltage"] == 53


@pytest.mark.parametrize("every", [1, 4, 9.9])
@pytest.mark.parametrize(("live", "detail"), [(5, 60), (1, 2), (120, 600)])
async def test_a_sensor_expires_in_time_but_never_while_its_pack_is_online(every, live, detail):
    pack = RecordedPack(interval=live, detail_interval=detail)
    await pack.show(READING, times=int(5 * detail / every) + 5, every=every)
    for options in pack.entities.values():
        assert options["state_topic"] not in pack.retained
        pace = options["state_topic"].rpartition("/")[2]
        longest_gap = max(later - earlier for earlier, later in pairwise(pack.sent_at[pace]))
        interval = detail if pace == "detail" else live
        assert longest_gap < options["expire_after"] <= pack.battery.stale_after + 3 * interval


async def test_states_are_repeated_after_discovery_unless_the_pack_has_gone_offline():
    await (pack := RecordedPack()).show(READING)
    await asyncio.sleep(4)
    pack.battery.online, offline_at = False, time.monotonic()
    await asyncio.sleep(60)
    assert [len(times) for times in pack.sent_at.values()] == [3, 3, 3]
    assert pack.sent_at["detail"][-1] < offline_at


async def test_of_a_burst_of_results_the_first_and_the_last_are_shown():
    controls = protocols.family("jk").settings[:1]
    pack = RecordedPack(Battery("pack", "Pack", "jk", 10, controls=controls))

    def shown():
        return json.loads(pack.retained["bms/home/pack/ha/result"])["summary"]

    for number in range(100):
        pack.device.show_result(Result(f"n{number}", Status.OK))
    assert shown() == "n0 ok"
    await asyncio.sleep(1.1)
    assert shown() == "n99 ok"
