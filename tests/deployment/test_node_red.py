"""config/node-red-flow.json in real Node-RED."""

import json
import re
from pathlib import Path

import psutil
import pytest

from tests.deployment.files import CHECKOUT, shipped
from tests.support.rig import ROOT, simulator

NODE_RED = CHECKOUT / ".cache/node-red/node_modules/node-red/red.js"
SETTINGS = Path(__file__).with_name("node-red-settings.js")

pytestmark = pytest.mark.skipif(
    not NODE_RED.exists(),
    reason="run tests/support/install",
)


def with_remote_control(flow):
    """There is no editor, so press/NAME clicks an inject node and shown/NAME echoes a debug one."""
    added = []
    for node in flow:
        twin = {"id": f"{node['id']}-twin", "z": node.get("z"), "broker": "bms-broker", "qos": "1"}
        twin |= {"x": 0, "y": 0}
        if node["type"] == "inject":
            topic = f"press/{node['name']}"
            added.append(twin | {"type": "mqtt in", "topic": topic, "wires": [[node["id"]]]})
        elif node["type"] == "debug":
            added.append(twin | {"type": "mqtt out", "topic": f"shown/{node['name']}", "wires": []})
            for wires in (wires for each in flow for wires in each.get("wires", [])):
                if node["id"] in wires:
                    wires.append(twin["id"])
    return flow + added


async def start_node_red(rig, timeout=60):
    changes = {
        '"localhost"': '"127.0.0.1"',
        '"1883"': f'"{rig.broker.port}"',
        '"value": "60"': f'"value": "{timeout}"',
    }
    flow = with_remote_control(json.loads(shipped("config/node-red-flow.json", changes)))
    (home := rig.folder / "node-red").mkdir()
    (home / "flows.json").write_text(json.dumps(flow))
    arguments = "--no-telemetry", "--userDir", home, "--settings", SETTINGS, "flows.json"
    node_red = rig.spawn(*arguments, command=["node", NODE_RED])
    await rig.inbox.first("shown/Reading", timeout=90, explain=lambda: node_red.output)
    return node_red


async def test_it_shows_readings_and_the_results_of_its_own_commands(rig):
    sim = simulator("jk", fixed_current=-12.5)
    await rig.add("shed", "jk", sim=sim, allow=["switches"])
    await rig.start()
    node_red = await start_node_red(rig)
    assert re.fullmatch(
        r"home/shed: \d+ %, [\d.]+ V, -12\.5 A, -[\d.]+ W", rig.inbox.last("shown/Reading")
    )

    await rig.command("shed", "charge", True)  # another sender's
    for button in "Charge off", "Charge on", "Read settings":
        done = rig.inbox.next("shown/Done")
        await rig.inbox.publish(f"press/{button}", "")
        await done
        await rig.state("shed", lambda s, b=button: s["charge_enabled"] == (b != "Charge off"))

    sent = [h for h in rig.inbox.heard if re.search("/[gs]et/", h.topic)][1:]
    shown = rig.inbox.payloads("shown/Done")
    assert [result["id"] for result in shown] == [heard.payload["id"] for heard in sent]
    assert [result["value"] for result in shown[:2]] == [False, True]
    assert not re.search(r"\[error\]|missing", node_red.output), node_red.output
    assert "LISTEN" not in [c.status for c in psutil.Process(node_red.pid).net_connections()]


async def test_a_refusal_and_a_silence_each_have_their_output(rig):
    await rig.add("shed", "jk")
    await rig.start()
    await start_node_red(rig, timeout=8)
    await rig.inbox.publish("press/Charge off", "")
    assert (await rig.inbox.first("shown/Not done"))["status"] == "refused"

    await rig.gateway.stop()
    command = rig.inbox.next(f"{ROOT}/shed/set/charge")
    await rig.inbox.publish("press/Charge on", "")
    command_id = (await command)["id"]
    await rig.inbox.publish(f"{ROOT}/shed/result", {"id": "another", "status": "ok"})
    await rig.inbox.publish("bms/elsewhere/shed/result", {"id": command_id, "status": "ok"})

    # The refused command's timer ran out first, and must have stayed silent.
    assert (await rig.inbox.first("shown/No answer"))["id"] == command_id
    assert rig.inbox.payloads("shown/Done") == []
