"""No sound frame that an owner has published is withheld for good, or loses a value."""

import copy
import json

import pytest

from gateway import protocols
from gateway.model.battery import Health
from gateway.runtime.readings.plausibility import PlausibilityCheck
from tests.protocols.test_captures import FOLDER

pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="the captures are not ours to ship")


def as_bytes(text):
    return text.encode() if text.startswith("~") else bytes.fromhex(text)


def can_frame(line):
    can_id, _, data = line.partition("#")
    return bytes.fromhex(can_id.zfill(8) + data)


def readings_in(capture):
    protocol = capture["protocol"].replace("seplos-v3-ble", "seplos-v3")
    if "can" in capture:
        traffic = [can_frame(line) for line in capture["can"]]
    elif "hex" in capture and protocol != "aiobmsble":  # that library decodes only a live BMS
        traffic = as_bytes(capture.get("request") or "") + bytes.fromhex(capture["hex"])
    else:
        return []
    return [message.reading for message in protocols.decode(protocol, traffic) if message.reading]


@pytest.mark.parametrize(
    "protocol", [family.name for family in protocols.families() if family.simulator()]
)
def test_each_is_published_whole_by_its_second_time_whatever_came_before(protocol):
    lines = [line for file in FOLDER.rglob("*.jsonl") for line in file.read_text().splitlines()]
    captures = [each for each in map(json.loads, lines) if each["protocol"].startswith(protocol)]
    readings = [(each["name"], reading) for each in captures for reading in readings_in(each)]
    assert readings
    for before, (name, reading) in zip([readings[-1], *readings], readings, strict=False):
        for earlier in [], [before[1]] * 2:
            check = PlausibilityCheck(name, Health())
            *_, last = row = [copy.deepcopy(each) for each in (*earlier, reading, reading)]
            doubts = [check.doubt_about(each) for each in row]
            assert (doubts[-1], last) == (None, reading), name
