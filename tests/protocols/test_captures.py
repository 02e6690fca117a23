"""Frames that owners have published. They are not ours to ship, so these tests need a copy.

Set BMS_GATEWAY_CAPTURES to a folder of .jsonl files, or put them in ../shared/captures.
"""

import json
import os
from pathlib import Path

import pytest

from gateway import protocols
from gateway.protocols.seplos.controls import CAN_PROTOCOLS, RS485_PROTOCOLS

_BESIDE = Path(__file__).parents[3] / "shared" / "captures"
FOLDER = Path(os.environ.get("BMS_GATEWAY_CAPTURES", _BESIDE))
CAPTURES = [
    json.loads(line)
    for file in sorted(FOLDER.glob("*.jsonl"))
    for line in file.read_text().splitlines()
]
OUR_NAMES = {
    "max_cell_voltage": "cell_max",
    "min_cell_voltage": "cell_min",
    "max_cell_temperature": "temperature_max",
    "min_cell_temperature": "temperature_min",
    "manufacturer": "label",
    "no_bank_data": "empty",
    "rtn": "return_code",
}


def decoded(capture):
    if "can" in capture:
        frames = [bytes.fromhex(line.replace("#", "")) for line in capture["can"]]
        return protocols.decode(capture["protocol"], frames)
    return protocols.decode(capture["protocol"], bytes.fromhex(capture["hex"]))


def everything_in(message):
    found = dict(message.settings or {})
    if message.info:
        found |= {k: v for k, v in message.info.as_payload().items() if v or k == "slave_count"}
    if message.reading:
        payload = message.reading.as_payload()
        found |= payload | payload["extra"]
    return found | dict(message.fields)


def as_published(key, raw):
    """The expected values are raw decodes."""
    match key:
        case "temperatures":
            return [celsius for celsius in raw if celsius != -50]
        case "can_protocol":
            return CAN_PROTOCOLS.decode(raw)
        case "rs485_protocol":
            return RS485_PROTOCOLS.decode(raw)
        case "discharge_overcurrent_protection":
            return -raw
        case "manufacturer":
            return raw or None
    return raw


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda capture: capture["name"])
def test_a_capture_gives_its_values_or_is_rejected(capture):
    messages = decoded(capture)
    expected = capture["expect"] | capture.get("also_model_labelled", {})
    if "reject" in capture or "reject" in expected:
        assert messages
        assert not any(message.reading or message.settings for message in messages)
        return
    assert [message.problem for message in messages if message.problem] == []
    found = everything_in(messages[-1])
    if expected.pop("battery_type", None):
        assert found["chemistry"] == "lfp"
    if messages[-1].title.startswith("alarms"):  # its cell count shows only in its length
        del expected["cell_count"]
    for key, raw in expected.items():
        assert found.get(OUR_NAMES.get(key, key)) == as_published(key, raw), key
