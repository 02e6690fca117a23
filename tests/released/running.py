"""Surveys what the running daemon shows: topics, payloads, unique ids, metrics and routes."""

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from tests.released.interface import key_paths
from tests.support.ports import free_port
from tests.support.relay import Relay
from tests.support.rig import EVERYTHING, ROOT

KINDS = "topics", "payload", "unique ids", "metrics", "route"
_PROTOCOLS = "seplos-ble", "seplos-rs485", "jk", "bwbm", "topbms"
_ROUTES = "/", "/healthz", "/status.json", "/trend.json", "/metrics"


async def exercise(rig):
    """Run a pack of each family and a bank, until every kind of message has been asked for."""
    for protocol in _PROTOCOLS:
        sim = await rig.add(protocol, protocol, allow=EVERYTHING, chemistry="lfp")
        if protocol == "seplos-ble":
            sim.slaves = 1
        if protocol == "jk":
            sim.alarm_bits = 0x05
    rig.config["banks"] = {"all": {"members": ["jk", "bwbm"]}}
    rig.config["web"] = {"listen": f"127.0.0.1:{free_port()}"}
    rig.config["homeassistant"] = {"interval": 0.2, "detail_interval": 0.2}
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{relay.port}"
    await rig.start()

    requests = [
        ("seplos-rs485", "get/history", {}),
        ("bwbm", "get/history", {}),
        ("jk", "get/info", {}),
        ("jk", "get/settings", {}),
        ("jk", "set/discharge", {"value": "ON"}),
        ("jk", "set", {"values": {"sleep_delay": 20}}),
    ]
    for number, (device_id, topic, body) in enumerate(requests):
        await rig.inbox.publish(f"{ROOT}/{device_id}/{topic}", body | {"id": number})
    for number, (device_id, *_) in enumerate(requests):
        result = await rig.inbox.first(f"{ROOT}/{device_id}/result", _answers(number))
        assert result["status"] == "ok", result

    await rig.state("seplos-ble_bank")
    relay.cut()
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    relay.restore()
    await rig.inbox.first(f"{ROOT}/jk/backfill")


def _answers(command_id):
    return lambda result: result["id"] == command_id


def mqtt_interface(messages):
    pairs = set()
    for message in messages:
        payload = message.payload
        if message.topic.startswith("homeassistant/") and payload:
            pairs.add(("topics of discovery", message.topic))
            [device] = payload["device"]["identifiers"]
            for entity in payload["components"].values():
                if unique_id := entity.get("unique_id"):
                    name = f"{entity['platform']}:{unique_id.replace(device, '*', 1)}"
                    pairs.add((f"unique ids, where * is {device}", name))
        elif not _is_internal(topic := message.topic.removeprefix(f"{ROOT}/")):
            pairs.add(("topics", topic))
            if message.retained:
                pairs.add(("topics that are retained", topic))
            pairs |= {(f"payload of {topic}", path) for path in key_paths(payload)}
    return pairs


def _is_internal(topic):
    """Also leaves out the test's own commands, and backfill that depends on timing."""
    _, _, rest = topic.partition("/")
    is_other_backfill = rest == "backfill" and topic != "jk/backfill"
    is_command = rest == "set" or rest.startswith(("set/", "get/"))
    return topic == "instance" or rest.startswith("ha/") or is_command or is_other_backfill


async def web_interface(rig):
    pairs = set()
    async with aiohttp.ClientSession(f"http://{rig.config['web']['listen']}") as http:
        for route in _ROUTES:
            async with http.get(route) as response:
                pairs.add((f"route {route}", f"{response.status}:{response.content_type}"))
                if response.content_type == "application/json":
                    pairs |= {(f"route {route}", path) for path in key_paths(await response.json())}
                elif route == "/metrics":
                    pairs |= {("metrics", name) for name in _metric_names(await response.text())}
    return pairs


def _metric_names(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            yield f"{sample.name}:{family.type}"
            yield from (f"{sample.name}{{{label}}}" for label in sample.labels)
