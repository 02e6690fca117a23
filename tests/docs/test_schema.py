import json

import pytest
from jsonschema import Draft202012Validator

from gateway.model import Alarm, Reading
from tests.deployment.files import shipped
from tests.docs.manual import examples
from tests.support.relay import Relay
from tests.support.rig import ROOT

SCHEMA = json.loads(shipped("docs/payloads.schema.json"))
RETAINED = "info", "settings", "cells", "alarms"
TOPICS = "state", "backfill", "history", "event", "result", "health", *RETAINED


def faults(topic, payload):
    validator = Draft202012Validator(SCHEMA | {"$ref": f"#/$defs/{topic}"})
    return [error.message for error in validator.iter_errors(payload)]


def test_it_names_every_key_and_alarm():
    Draft202012Validator.check_schema(SCHEMA)
    assert ["time", *SCHEMA["$defs"]["reading"]["required"]] == list(Reading().as_payload())
    assert SCHEMA["$defs"]["alarm"]["enum"] == list(Alarm)
    assert faults("state", Reading(soc=101).as_payload())


@pytest.mark.parametrize("example", examples("json", "topics.md"), ids=lambda each: each.label)
def test_the_manuals_payloads(example):
    assert faults(example.label, json.loads(example.text)) == []


async def test_real_payloads(rig):
    protocols = "seplos-ble", "seplos-rs485", "jk", "bwbm", "topbms"
    sims = {each: await rig.add(each, each, allow=["switches"]) for each in protocols}
    sims["seplos-ble"].slaves, sims["jk"].alarm_bits = 1, 0x05
    rig.config["banks"] = {"all": {"members": ["jk", "bwbm"]}}
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{relay.port}"
    await rig.start()
    for device_id in "seplos-rs485", "bwbm":
        await rig.inbox.publish(f"{ROOT}/{device_id}/get/history", "")
        await rig.inbox.first(f"{ROOT}/{device_id}/result")
    await rig.command("jk", "discharge", "OFF")
    await rig.command("jk", "discharge", [1])
    await rig.state("seplos-ble_bank")
    relay.cut()
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    relay.restore()
    await rig.inbox.first(f"{ROOT}/+/backfill")

    for topic in TOPICS:
        payloads = rig.inbox.payloads(
            f"{ROOT}/health" if topic == "health" else f"{ROOT}/+/{topic}"
        )
        assert payloads, topic
        assert [fault for payload in payloads for fault in faults(topic, payload)] == []
