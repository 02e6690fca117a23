"""What holds for every wired protocol whose bus an inverter may depend on."""

import asyncio
import time

import pytest

from gateway import protocols
from gateway.errors import DeviceError, OtherProtocol, SendingBlocked
from gateway.model.command import Query, Status
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.bus_monitor import FREE_AFTER, LISTEN_TIME
from gateway.protocols.base.driver import BusAddress, Mode
from gateway.protocols.jk.modbus.frame import TRIGGERS, trigger
from gateway.protocols.jk.records.record import RecordType
from gateway.protocols.pace import commands as pace
from gateway.protocols.pylontech import commands as pylontech
from gateway.protocols.seplos_v3 import blocks
from gateway.protocols.seplos_v3.requests import Read
from tests.support.links import connect
from tests.support.racks import WRITABLE, add_wire, numbered_pack
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

ADDRESS, PACK = 2, "p2"
# For each protocol, a request that the gateway sends too.
REQUESTS = {
    "jk-modbus": trigger(ADDRESS, RecordType.CELL_INFO),
    "seplos-v3": Read(ADDRESS, blocks.PIA).encode(),
    "pace": pace.request(pace.Command.READINGS, ADDRESS, bytes([ADDRESS])),
    "pylontech": pylontech.request(pylontech.Command.READINGS, ADDRESS),
}
GROWATT_INVERTER = modbus.read_request(1, 3, 0x13, 0x11)
PYLON_INVERTER = pylontech.request(pylontech.Command.BANK_READINGS, 2)
ASCII_PROTOCOLS = "seplos-rs485", "pace", "pylontech"
each_protocol = pytest.mark.parametrize("protocol", REQUESTS)


async def start(rig, protocol, *, wait=True, **keys):
    sim = numbered_pack(protocol, ADDRESS)
    wire = await add_wire(rig, protocol, [sim], [ADDRESS], **keys)
    return sim, wire, await RunningSite.start(rig, wait=wait)


async def poll_as_an_inverter(rig, request, *, every, times):
    for _ in range(times):
        rig.hosts["wire"].send(request)
        await asyncio.sleep(every)


@each_protocol
async def test_it_listens_before_its_first_request(rig, protocol):
    started = time.monotonic()
    _, wire, _ = await start(rig, protocol)
    assert LISTEN_TIME <= wire.times[0] - started < LISTEN_TIME + 1


@each_protocol
@pytest.mark.parametrize("inverter", [GROWATT_INVERTER, PYLON_INVERTER], ids=["modbus", "ascii"])
async def test_nothing_is_sent_beside_an_inverter_and_the_error_says_why(rig, protocol, inverter):
    _, wire, site = await start(rig, protocol, wait=False)
    await poll_as_an_inverter(rig, inverter, every=2, times=30)
    assert (wire.heard, site.readings[PACK]) == ([], [])
    error = site.batteries[PACK].health.last_error
    assert "an inverter or a master pack is using this bus" in error
    assert "gives no readings" in error
    assert site.batteries[PACK].health.reconnects == 0


@each_protocol
async def test_one_request_that_is_not_ours_stops_all_sending_until_long_after(rig, protocol):
    _, wire, site = await start(rig, protocol, interval=5)
    await asyncio.sleep(20)
    await site.more_readings(PACK)
    rig.hosts["wire"].send(REQUESTS[protocol])
    stopped_at, sent = time.monotonic(), len(wire.heard)
    await asyncio.sleep(FREE_AFTER / 2)
    rig.hosts["wire"].hang_up()  # a new link is no reason to start again
    await until(lambda: wire.heard[sent:], timeout=2 * FREE_AFTER)
    assert wire.times[sent] - stopped_at >= FREE_AFTER
    await site.more_readings(PACK)


@each_protocol
async def test_an_inverter_that_polls_once_a_minute_keeps_the_bus(rig, protocol):
    _, wire, site = await start(rig, protocol, interval=5)
    await site.more_readings(PACK, 3)
    sent = len(wire.heard)
    await poll_as_an_inverter(rig, PYLON_INVERTER, every=60, times=4)
    assert (wire.heard[sent:], site.batteries[PACK].online) == ([], False)


@pytest.mark.parametrize("protocol", ["jk-modbus", "seplos-v3", "pace"])
async def test_beside_an_inverter_a_command_is_refused_with_the_reason(rig, protocol):
    sim, wire, site = await start(rig, protocol, interval=5, **WRITABLE)
    await site.more_readings(PACK, 3)
    sent = len(wire.heard)
    await poll_as_an_inverter(rig, GROWATT_INVERTER, every=0.5, times=1)
    write = await site.set("cell_overvoltage_protection", 3.64, device_id=PACK)
    assert (write.status, sim.written) == (Status.REFUSED, [])
    assert "an inverter or a master pack is using this bus" in write.error
    assert "an inverter or a master pack" in (await site.ask(Query.SETTINGS, PACK)).error
    assert wire.heard[sent:] == []


@each_protocol
async def test_listen_only_sends_nothing_on_a_free_bus_and_cannot_be_made_to(rig, protocol):
    _, wire, site = await start(rig, protocol, wait=False, listen_only=True)
    await asyncio.sleep(FREE_AFTER + 10)
    assert "only listens" in site.batteries[PACK].health.last_error
    with pytest.raises(SendingBlocked):
        await site.site.sessions[PACK].driver.requester.link.send(REQUESTS[protocol])
    assert wire.heard == []


@each_protocol
async def test_our_own_echo_and_a_noisy_line_are_no_inverter(rig, protocol):
    sim, _, site = await start(rig, protocol, wait=False)
    sim.quirks = sim.real_quirks | simulator("pylontech").real_quirks
    for _ in range(8):
        await site.more_readings(PACK, 5)
        assert site.site.sessions[PACK].driver.mode is Mode.POLLED


@each_protocol
async def test_a_first_reply_that_arrives_slowly_is_no_noise(protocol):
    driver, link = connect(protocol, lambda _: [], BusAddress(ADDRESS))
    [reply] = numbered_pack(protocol, ADDRESS).receive(REQUESTS[protocol])
    await driver.wait_until_ready()
    await link.send(REQUESTS[protocol])
    link.arrive(reply[:-5])
    await asyncio.sleep(0.1)
    assert driver.mode is Mode.POLLED


@pytest.mark.parametrize("configured", ASCII_PROTOCOLS)
@pytest.mark.parametrize("real", ASCII_PROTOCOLS)
async def test_a_pack_is_judged_by_its_reply_and_the_right_protocol_is_named(configured, real):
    sim = numbered_pack(real, ADDRESS, fixed_current=-12.5)
    reply = sim.receive(REQUESTS.get(real, REQUESTS["pylontech"]))
    answer = sim.receive if real == configured else lambda _: reply
    driver, _ = connect(configured, answer, BusAddress(ADDRESS))
    if real == configured:
        assert (await driver.read()).current == -12.5
    else:
        with pytest.raises(OtherProtocol, match=f'use protocol "{real}"'):
            await driver.read()


@pytest.mark.parametrize(("real", "asked_as"), [("pace", "pylontech"), ("pylontech", "pace")])
def test_decode_goes_by_the_reply_of_a_board_that_answers_any_version(real, asked_as):
    [reply] = numbered_pack(real, ADDRESS, fixed_current=-12.5).receive(REQUESTS[real])
    request, message = protocols.decode(real, REQUESTS[asked_as] + reply)
    assert (request.problem, message.reading.current) == (None, -12.5)


@pytest.mark.parametrize("protocol", ASCII_PROTOCOLS)
@pytest.mark.parametrize(("version", "cid1"), [(0x20, 0x4A), (0x22, 0x4A), (0x25, 0x4F)])
@pytest.mark.parametrize("address", [ADDRESS, 9])
async def test_a_dialect_that_we_lack_is_never_noise_or_a_wrong_address(
    protocol, version, cid1, address
):
    reply = ascii_envelope.encode(Envelope(version, address, cid1, 0, bytes(40)))
    name = f"version {version:02X}H, CID1 {cid1:02X}H"
    with pytest.raises(OtherProtocol, match=name):
        await connect(protocol, lambda _: [reply], BusAddress(ADDRESS))[0].read()
    assert name in protocols.decode(protocol, reply)[0].problem


@each_protocol
@pytest.mark.parametrize("real", [each.name for each in protocols.families() if each.baudrates])
async def test_no_simulator_takes_what_a_read_only_device_sends_for_a_write(rig, protocol, real):
    """JK's triggers are the exception. They are Modbus writes, as the manual warns."""
    sim = simulator(real, BusAddress(ADDRESS))
    wire = await add_wire(rig, protocol, [sim], [ADDRESS], interval=5)
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: wire.heard)
    for query in Query:
        await site.ask(query, PACK)
    assert set(wire.heard) <= set(site.site.sessions[PACK].driver.read_requests())
    is_exception = protocol == "jk-modbus" != real
    assert set(sim.written) <= {trigger(ADDRESS, kind) for kind in TRIGGERS if is_exception}


async def test_a_seplos_in_the_place_of_a_pace_gets_none_of_the_reads_that_are_its_writes(rig):
    _, wire, site = await start(rig, "pace")
    rig.hosts["wire"].simulators[0] = seplos = simulator("seplos-rs485", BusAddress(ADDRESS))
    await until(lambda: site.batteries[PACK].health.last_error)
    wire.heard.clear()
    with pytest.raises(DeviceError):
        await site.site.sessions[PACK].driver.refresh_settings()
    assert {ascii_envelope.parse(request).second_code for request in wire.heard} == {0x42}
    assert seplos.written == []
