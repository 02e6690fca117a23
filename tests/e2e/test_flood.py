"""A runaway flow sends commands as fast as it can."""

import asyncio
import re
from datetime import datetime
from itertools import pairwise

import psutil
import pytest

from gateway.outputs.mqtt.rate_limit import MAX_BURST
from tests.support.relay import Relay
from tests.support.rig import ROOT


async def flood(rig, topics, payload=b"maybe"):
    """Raw MQTT, since a client library is slower than the gateway."""

    def packet(kind, body):
        length = [len(body)] if len(body) < 128 else [len(body) % 128 | 128, len(body) // 128]
        return bytes([kind, *length]) + body

    reader, writer = await asyncio.open_connection("127.0.0.1", rig.broker.port)
    writer.write(packet(0x10, b"\x00\x04MQTT\x04\x02\x00\x00\x00\x04flow"))
    await reader.readexactly(4)
    names = (f"{ROOT}/{topic}".encode() for topic in topics)
    writer.write(b"".join(packet(0x30, len(n).to_bytes(2) + n + payload) for n in names))
    writer.write(packet(0xC0, b""))  # a ping, whose answer shows that the broker has read them all
    await reader.readexactly(2)
    writer.close()


async def listen_to_answers(rig, broker_options):
    """Not to the commands, or the test would be flooded too."""
    await rig.start_broker(broker_options)
    await rig.inbox.__aexit__()
    rig.inbox = await rig.listen(f"{ROOT}/+/state")
    await rig.inbox._client.subscribe(f"{ROOT}/+/result", qos=1)


@pytest.mark.real_time
@pytest.mark.parametrize("queue", [1000, 0], ids=["a broker that drops", "one that does not"])
async def test_60000_commands_disturb_no_poll_and_no_connection(rig, queue):
    await listen_to_answers(rig, f"max_queued_messages {queue}")
    await rig.add("pack", "jk", allow=["switches"])
    await rig.add("other", "jk")
    rig.config["mqtt"]["heartbeat"] = 0.5
    process = psutil.Process((gateway := await rig.start()).pid)
    await rig.command("pack", "charge", "ON")
    memory = process.memory_info().rss

    await flood(rig, ["pack/set/charge"] * 60_000)
    await rig.inbox.first(f"{ROOT}/pack/result", lambda r: "were ignored" in (r["error"] or ""))
    assert (await rig.command("pack", "discharge", "OFF"))["status"] == "ok"

    times = [datetime.fromisoformat(s["time"]) for s in rig.inbox.payloads(f"{ROOT}/other/state")]
    assert max(later - earlier for earlier, later in pairwise(times)).total_seconds() < 1
    assert process.memory_info().rss - memory < 10e6
    assert "broker" not in gateway.log.partition("online device=pack")[2]
    assert len(gateway.log.splitlines()) < 100


@pytest.mark.parametrize(
    ("topic", "most"), [("pack/set/charge", 1), ("pack/set/n{}", 2), ("d{}/get/info", 2)]
)
async def test_each_command_is_answered_or_counted(rig, topic, most):
    await listen_to_answers(rig, "max_queued_messages 0")
    await rig.add("pack", "jk", allow=["switches"])
    await rig.start()
    await flood(rig, [topic.format(number) for number in range(1500)])
    last = await rig.inbox.first(f"{ROOT}/+/result", lambda r: "were ignored" in r["error"])
    answered = len(rig.inbox.on(f"{ROOT}/+/result")) - 1
    assert answered + int(re.match(r"\d+", last["error"])[0]) == 1500
    assert answered == pytest.approx(most * MAX_BURST, rel=0.1)


async def test_a_command_with_many_names_counts_as_many(rig):
    await listen_to_answers(rig, "max_queued_messages 0")
    await rig.add("pack", "jk", allow=["switches"])
    await rig.start()
    names = ",".join(f'"n{number}":1' for number in range(MAX_BURST + 100))
    await flood(rig, ["pack/set"] * 50, f'{{"values":{{{names}}}}}'.encode())
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"
    await rig.inbox.first(f"{ROOT}/pack/result", lambda r: "49 commands" in (r["error"] or ""))


@pytest.mark.parametrize("kind", [0xB0, 0x40], ids=["a heartbeat's answer", "an acknowledgement"])
async def test_an_answer_that_a_flooded_broker_drops_ends_no_connection(rig, kind):
    class DroppingBroker(Relay):
        to_drop = 0

        async def _pump(self, reader, writer, most=None):
            def write(data, write=writer.write):
                if is_answer := self.to_drop and data[0] == kind and data[1] == 2:
                    self.to_drop -= 1
                write(data[4:] if is_answer else data)

            writer.write = write
            await super()._pump(reader, writer)

    await rig.start_broker()
    relay = await rig.enter_async_context(DroppingBroker(rig.broker.port))
    rig.config["mqtt"]["url"] = relay.url
    await rig.add("pack", "jk", allow=["switches"])
    gateway = await rig.start()
    await asyncio.sleep(6)
    relay.to_drop = 1
    while relay.to_drop:
        await rig.command("pack", "charge", "maybe")
        await asyncio.sleep(0.3)
    await rig.command("pack", "charge", "maybe")
    await asyncio.sleep(20)
    assert relay.connections == 1

    results = len(rig.inbox.on(f"{ROOT}/pack/result"))
    await gateway.stop()
    await rig.start()
    await rig.state("pack")
    assert len(rig.inbox.on(f"{ROOT}/pack/result")) == results
