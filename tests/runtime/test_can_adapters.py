"""python-can's interfaces, against stand-ins for the adapters."""

import asyncio
import time

import can
import pytest

from gateway.config import parse_config
from gateway.errors import LinkError, UsageError
from gateway.links.can_frame import CanFilter, join_frame, split_frame
from gateway.links.can_readers import reader_for
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from tests.support.can_adapters import Seeed, Socketcand
from tests.support.ports import free_port
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

OTHERS = [join_frame(0xF5, b"\xaa\xe8\x55" + bytes(5)), join_frame(0x351, bytes(8))]


async def start(rig, adapter, **keys):
    where = await rig.enter_async_context(adapter.plugged_in())
    rig.config["devices"]["pack"] = {"protocol": "topbms", "interval": 0.1} | where | keys
    return await RunningSite.start(rig)


async def opened(rig, keys, **options):
    link = make_link(Endpoint("can", keys["can"], 250000, keys["can_interface"], **options))
    rig.push_async_callback(link.close)
    await link.open()
    return link


@pytest.mark.parametrize("kind", [Seeed, Socketcand])
async def test_every_broadcast_on_a_busy_bus_is_read_and_a_write_is_confirmed(rig, kind):
    adapter = kind(simulator("topbms"), OTHERS)
    adapter.noise = b"\xaa\xe8\x01\xaa"
    site = await start(rig, adapter, allow=["settings"], chemistry="lfp")
    await site.more_readings("pack")
    started = time.monotonic()
    await site.more_readings("pack", 10)
    assert time.monotonic() - started < 10.5 * adapter.simulator.period
    assert (await site.set("cell_overvoltage_protection", 3.6)).status == "ok"


@pytest.mark.parametrize("kind", [Seeed, Socketcand])
async def test_an_adapter_that_goes_away_is_noticed(rig, kind):
    async with kind(simulator("topbms")).plugged_in() as keys:
        link = await opened(rig, keys)
    await until(lambda: link.lost)
    assert "went away" in str(link.lost) or "closed the connection" in str(link.lost)


@pytest.mark.parametrize("kind", [Seeed, Socketcand, "slcan"])
async def test_an_open_link_takes_new_filters(rig, kind):
    sim = simulator("inverter-can")
    if kind == "slcan":
        keys = (await rig.host([sim])).device_keys
    else:
        keys = await rig.enter_async_context(kind(sim).plugged_in())
    link, heard = await opened(rig, keys), []
    link.tap = lambda _, frame: heard.append(split_frame(frame)[0])
    for ids in {0x351}, {0x351, 0x356}, {0x355}:
        link.set_can_filters([CanFilter(can_id, is_extended=False) for can_id in ids])
        await asyncio.sleep(sim.period)
        heard.clear()
        await until(lambda: len(heard) >= 4)
        assert set(heard) == ids


async def test_socketcand_is_connected_again_after_it_hangs_up(rig):
    site = await start(rig, server := Socketcand(simulator("topbms")))
    server.hang_up()
    await site.more_readings("pack", 3)
    assert server.received.count(b"< open can0 >") == 2


async def test_what_is_wrong_with_a_socketcand_server_is_named(rig):
    keys = await rig.enter_async_context((server := Socketcand(simulator("topbms"))).plugged_in())
    with pytest.raises(LinkError, match="does not offer can1"):
        await opened(rig, keys | {"can": keys["can"].replace("can0", "can1")})
    with pytest.raises(LinkError, match="cannot be reached: Connection refused"):
        await opened(rig, keys | {"can": f"127.0.0.1:{free_port()}/can0"})
    server.greeting = b""
    with pytest.raises(LinkError, match="did not greet us"):
        await opened(rig, keys)


@pytest.mark.parametrize(
    ("interface", "channel", "words"),
    [
        ("gs_usb", "0", 'can_interface cannot be gs_usb.* "socketcan"'),
        ("socketcand", "can0", "can must name the socketcand server"),
        ("socketcand", "pi:99999/can0", "can must name the socketcand server"),
    ],
)
def test_a_channel_that_could_never_open_is_refused_with_the_fix(interface, channel, words):
    keys = {"protocol": "topbms", "can": channel, "can_interface": interface}
    with pytest.raises(UsageError, match=f"devices.a.{words}"):
        parse_config({"devices": {"a": keys}})


@pytest.mark.parametrize(("listen_only", "mode"), [(False, 0), (True, 2)])
async def test_a_seeed_adapter_is_silent_when_it_only_listens(rig, listen_only, mode):
    keys = await rig.enter_async_context((adapter := Seeed(simulator("topbms"))).plugged_in())
    await opened(rig, keys, listen_only=listen_only)
    await until(lambda: adapter.received)
    assert (len(adapter.received), adapter.received[13]) == (20, mode)


@pytest.mark.parametrize(("listen_only", "command"), [(False, b"O"), (True, b"L")])
async def test_an_slcan_stick_is_opened_in_the_mode_that_is_configured(rig, listen_only, command):
    stick = await asyncio.start_server(lambda *both: streams.append(both), "127.0.0.1", 0)
    rig.callback(stick.close)
    streams, url = [], f"socket://127.0.0.1:{stick.sockets[0].getsockname()[1]}"
    link = await opened(rig, {"can": url, "can_interface": "slcan"}, listen_only=listen_only)
    await link.close()
    [(reader, writer)] = streams
    assert set((await reader.read()).split()) == {b"C", b"S5", command}
    writer.close()


class Unhurried(can.BusABC):
    """An interface that waits for the next frame, whatever the timeout says."""

    def __init__(self):
        super().__init__("unhurried")
        self.count = 0

    def send(self, msg, timeout=None):
        raise NotImplementedError

    def _recv_internal(self, timeout):
        time.sleep(0.01)
        self.count += 1
        return can.Message(arbitration_id=self.count % 2, data=[self.count % 256]), False


def test_a_batch_ends_in_time_and_other_nodes_frames_do_not_end_it():
    with Unhurried() as bus:
        frames = reader_for("other", bus, [CanFilter(1, is_extended=True)]).receive()
    assert frames[:3] == [join_frame(1, bytes([count])) for count in (1, 3, 5)]
    assert bus.count <= 7
