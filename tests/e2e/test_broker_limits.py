"""Against a Mosquitto with each of its limits, and against strict neighbours."""

import asyncio
import time
from contextlib import suppress
from itertools import pairwise

import pytest
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from tests.support.inbox import Inbox
from tests.support.ports import free_port
from tests.support.relay import Relay
from tests.support.rig import ROOT
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until

CONFIGS = "homeassistant/device/+/config"
BAD_VERSION, BAD_CLIENT_ID = 1, 2


async def limited(rig, limit):
    """The port of a listener with this limit. Some limits hold for the rig's own one too."""
    port = free_port()
    await rig.start_broker(f"listener {port} 127.0.0.1\nallow_anonymous true\n{limit}")
    return port


class ScreeningRelay(Relay):
    """Answers a CONNECT with the code that `refusal` gives, as other brokers than ours would."""

    def __init__(self, port, refusal):
        super().__init__(port)
        self._refusal = refusal
        self.sent_at = []

    async def _serve(self, reader, writer):
        connect = await reader.read(4096)
        fields = connect.partition(b"MQTT")[2]
        if code := self._refusal(version=fields[0], keepalive=int.from_bytes(fields[2:4])):
            writer.write(bytes([0x20, 2, 0, code]))
            writer.close()
            return
        unread, read = [connect], reader.read

        async def read_on(size):
            data = unread.pop() if unread else await read(size)
            self.sent_at.append(time.monotonic())
            return data

        reader.read = read_on
        await super()._serve(reader, writer)


def entities(rig):
    latest = {heard.topic: heard.payload for heard in rig.inbox.on(CONFIGS)}
    return {key for config in latest.values() if config for key in config["components"]}


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("retain_available false", "does not allow retained messages"),
        in_real_time("max_packet_size 8192", "has a packet size limit of 8192 bytes"),
        ("max_packet_size 2000", "has a packet size limit of 2000 bytes"),
        ("message_size_limit 5000", "drops payloads over 5000 bytes"),
        ("max_qos 0", "allows only QoS 0"),
        ("max_qos 0\nretain_available false\nmax_packet_size 8192", "allows only QoS 0"),
        ("max_qos 1", ""),
        ("max_keepalive 10", ""),
        ("max_inflight_messages 1\nmax_inflight_bytes 1000", ""),
    ],
)
async def test_everything_works_within_a_limit_and_the_log_names_it(rig, limit, words):
    relay = await rig.enter_async_context(Relay(await limited(rig, limit)))
    rig.config |= {"mqtt": {"url": relay.url, "heartbeat": 1}, "buffer": {"interval": 0}}
    sim = await rig.add("pack", "jk", allow=["switches", "settings"])
    gateway = await rig.start()
    await gateway.logs(words)
    await until(
        lambda: {"cell_16", "set_charge", "result"} <= entities(rig), explain=rig.gateway.log.strip
    )
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"

    relay.cut()
    sim.alarm_bits = 1 << 1
    await gateway.logs("hangs up at once")
    relay.restore()
    await rig.inbox.first(f"{ROOT}/pack/event")
    await rig.inbox.first(f"{ROOT}/pack/backfill")
    connections = relay.connections
    for _ in range(15):
        await rig.state("pack")
    assert relay.connections == connections
    gateway.kill()
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    assert not any(blame in gateway.log for blame in ("mqtt.url", "ACL", "Traceback"))


async def test_a_short_keepalive_speeds_up_the_heartbeat(rig):
    def refusal(version, keepalive):  # only later releases of Mosquitto enforce it in 3.1.1
        return version < 5 and keepalive > 10 and BAD_CLIENT_ID

    relay = ScreeningRelay(await limited(rig, "max_keepalive 10"), refusal)
    rig.config["mqtt"] = {"url": (await rig.enter_async_context(relay)).url, "heartbeat": 600}
    await rig.add("pack", "jk", interval=600)
    gateway = await rig.start()
    await asyncio.sleep(55)
    assert "limits the keepalive to 10 s" in gateway.log
    assert max(b - a for a, b in pairwise([*relay.sent_at, time.monotonic()])) < 10


async def test_a_message_that_cannot_fit_is_named_and_holds_up_no_other(rig):
    await limited(rig, "max_packet_size 1200")
    await rig.add("pack", "jk", allow=["switches"])
    gateway = await rig.start()
    await gateway.logs("/config is lost")
    await rig.inbox.publish(f"{ROOT}/pack/set/charge", {"value": "?" * 1100})
    await gateway.logs(f"on {ROOT}/pack/result is lost")
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"


async def test_every_part_of_a_split_device_is_removed(rig):
    await limited(rig, "max_packet_size 4000")
    await rig.add("old", "jk")
    await rig.start()
    await until(lambda: "cell_16" in entities(rig))
    await rig.gateway.stop()
    del rig.config["devices"]["old"]
    await rig.add("new", "jk")
    await rig.start()

    def left(name):
        latest = {heard.topic: heard.raw for heard in rig.inbox.on(CONFIGS)}
        return [topic for topic, config in latest.items() if config and name in topic]

    await until(lambda: not left("old") and len(left("new")) > 2)
    await rig.gateway.stop()
    rig.config["homeassistant"] = {"enabled": False}
    await rig.start()
    await until(lambda: not left("bms"))


async def test_a_broker_with_no_room_for_us_is_named(rig):
    port = await limited(rig, "max_connections 1")
    await rig.enter_async_context(Inbox(port))
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{port}"
    await rig.add("pack", "jk")
    await (await rig.start(wait=False)).logs("at its limit of connections")


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("retain_available false", "it must allow MQTT 3.1.1, retained messages, QoS 1"),
        ("max_packet_size 8192", "bytes through on homeassistant/device/bms__home__pack/config"),
    ],
)
async def test_a_broker_that_knows_no_mqtt_5_has_its_likely_limit_named(rig, limit, words):
    port = await limited(rig, limit)
    relay = ScreeningRelay(port, lambda version, keepalive: version == 5 and BAD_VERSION)
    rig.config["mqtt"]["url"] = (await rig.enter_async_context(relay)).url
    await rig.add("pack", "jk")
    gateway = await rig.start(wait=False)
    await gateway.logs(words)
    assert "mqtt.url" not in gateway.log


async def test_a_strict_websocket_server_gets_its_pongs(rig):
    await rig.start_broker()
    clients = []

    async def to_the_broker(websocket):
        clients.append(websocket)
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.broker.port)

        async def back():
            with suppress(ConnectionClosed):
                while data := await reader.read(4096):
                    await websocket.send(data)

        returning = asyncio.create_task(back())
        with suppress(ConnectionClosed):
            async for data in websocket:
                writer.write(data)
        returning.cancel()
        writer.close()

    port = free_port()
    await rig.enter_async_context(serve(to_the_broker, "127.0.0.1", port, subprotocols=["mqtt"]))
    rig.config["mqtt"]["url"] = f"ws://127.0.0.1:{port}"
    await rig.add("pack", "jk")
    await rig.start()
    for payload in b"", b"?", bytes(125):
        await asyncio.wait_for(await clients[0].ping(payload), 10)
        await rig.state("pack")
    assert len(clients) == 1
