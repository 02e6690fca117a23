"""What is sent to Home Assistant, on a clock of the test's own."""

import json
import random

import pytest

from gateway.config.schema import HomeAssistantConfig
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery
from gateway.outputs.homeassistant.device import DiscoveredDevice
from gateway.outputs.homeassistant.discovery import Naming
from tests.support.links import connect
from tests.support.rig import simulator


class DeviceSession:
    """Stands in for the broker, and counts a change whenever a value differs from its last."""

    connection = True

    def __init__(self, monkeypatch):
        self.now, self.changes, self.values, self.configs = 1000.0, 0, {}, []
        monkeypatch.setattr("gateway.outputs.homeassistant.device.time.monotonic", lambda: self.now)
        self.battery = Battery("pack", "Pack", "jk", 10)
        self.device = DiscoveredDevice(
            self.battery, self, Naming("ha", "bms/home", "home"), HomeAssistantConfig()
        )

    def retain(self, topic, payload, qos=1):
        if topic.endswith("/config"):
            self.configs.append(json.loads(payload)["components"])
            return
        values = json.loads(payload)
        self.changes += len(values.items() - self.values.get(topic, {}).items())
        self.values[topic] = values

    def show(self, reading, seconds=1):
        for _ in range(seconds):
            self.now += 1
            self.battery.reading = reading
            self.device.show(reading)


@pytest.fixture
def pack(monkeypatch):
    return DeviceSession(monkeypatch)


@pytest.mark.parametrize("protocol", ["seplos-ble", "seplos-rs485", "jk", "bwbm"])
async def test_16_cells_whose_every_value_moves_cause_at_most_one_and_a_half_changes_a_second(
    protocol, monkeypatch
):
    first = await connect(protocol, simulator(protocol).receive)[0].read()
    first.energy_in = first.energy_out = 1.0
    pack, chance = DeviceSession(monkeypatch), random.Random(0)

    def moved(value):
        if isinstance(value, list):
            return [moved(each) for each in value]
        return chance.uniform(-9, 9) if type(value) in {int, float} else value

    pack.show(first)
    pack.changes = 0
    for second in range(3600):
        values = {key: moved(getattr(first, key)) for key in Reading.__slots__}
        extra = {key: moved(value) for key, value in first.extra.items()}
        pack.show(Reading(**values | {"extra": extra, "balancing": second % 120 < 60}))
    assert 1.2 < pack.changes / 3600 <= 1.5
    assert len(pack.configs) == 1


def test_alarms_and_switches_are_never_delayed_and_a_long_list_is_capped(pack):
    pack.show(Reading(voltage=53, alarms=[], charge_enabled=True))
    pack.show(Reading(voltage=54, alarms=list(Alarm), charge_enabled=False))
    flags = pack.values["bms/home/pack/ha/flags"]
    assert (flags["problem"], flags["charge_enabled"], len(flags["alarms"])) == (True, False, 255)
    assert pack.values["bms/home/pack/ha/live"]["voltage"] == 53


def test_a_value_that_is_no_longer_reported_goes_at_once_and_its_entity_later(pack):
    pack.show(Reading(voltage=53, soc=50))
    pack.show(Reading(voltage=53), seconds=1)
    assert "soc" not in pack.values["bms/home/pack/ha/live"]
    assert "unique_id" in pack.configs[-1]["soc"]
    pack.show(Reading(voltage=53), seconds=180)
    assert (pack.configs[-2]["soc"], "soc" in pack.configs[-1]) == ({"platform": "sensor"}, False)


def test_a_bank_keeps_its_entities_while_a_member_is_missing(pack):
    pack.show(Reading(voltage=53, current=1, extra={"missing_members": []}))
    pack.show(Reading(voltage=53, extra={"missing_members": ["a"]}), seconds=600)
    assert "unique_id" in pack.configs[-1]["current"]
    assert "current" not in pack.values["bms/home/pack/ha/live"]
