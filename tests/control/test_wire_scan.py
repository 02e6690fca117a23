"""The scan of a wire, on a port that heeds its baud rate."""

import asyncio
import time

import pytest

from gateway import protocols
from gateway.control.scan.everything import scan_link
from gateway.control.scan.findings import Findings
from gateway.links.endpoint import Endpoint
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import SimulatedPack
from gateway.protocols.jk import frame as jk
from gateway.protocols.jk.modbus.simulator import JkMasterSimulator
from gateway.protocols.seplos_v3.simulator import BankMaster
from tests.support.rated_port import RatedPort
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock

WIRED = [family for family in protocols.families() if "serial" in family.links]
TRIGGER = bytes.fromhex("10 161C 0001 02 0000")
INVERTER_REQUEST = ascii_envelope.encode(Envelope(0x20, 2, 0x46, 0x61, b""))


def rack(protocol, addresses, *, delay=0.03, **attributes):
    shares_link = list(addresses) != [protocols.family(protocol).usual_addresses[0]]
    sims = [simulator(protocol, BusAddress(a, shares_link=shares_link), seed=a) for a in addresses]
    for sim in sims:
        vars(sim).update(delay=delay, **attributes)
    return sims


def stranger(answer):
    sim = simulator("bwbm")
    sim.receive = lambda request: [reply] if (reply := answer(request)) else []
    return sim


async def plug_in(rig, sims, baudrate):
    return await rig.enter_async_context(RatedPort(sims, rig.folder / "port", baudrate))


async def scan(port):
    findings = Findings("port")
    await scan_link(Endpoint("serial", str(port.link)), findings)
    return findings


def packs(findings):
    return [(d["protocol"], d.get("baudrate"), d.get("address", 0)) for d in findings.devices]


def triggered(port):
    return [request[0] for request in port.sent if request[1:-2] == TRIGGER]


def is_listed(request):
    """The frames that the manual says a scan may send, apart from JK PB's trigger."""
    if request == b"\r":
        return True
    if request.startswith(b"\r~"):
        request = request[1:]
    if envelope := ascii_envelope.parse_if_intact(request):
        return envelope.second_code == 0x42
    if len(request) == 8 and not modbus.crc_fault(request):
        return request[1] in {1, 3, 4}
    is_bwbm_status = request[:1] + request[2:4] == b"\x7f\x02\x06" and request[4] in {0x11, 0x12}
    return is_bwbm_status or request in {jk.WAKE, jk.READ_ALL, SEPLOS_BINARY_READ}


SEPLOS_BINARY_READ = bytes.fromhex("7E 10 00 46 61 0001 00 F7C1 0D")


@pytest.mark.parametrize(
    ("protocol", "baudrate", "addresses"),
    [
        ("jk", 115200, [0]),
        ("bwbm", 9600, [17, 31]),
        ("seplos-ble", 9600, [0]),
        ("seplos-rs485", 19200, [15]),
        ("seplos-rs485", 9600, range(16)),
        ("seplos-v3", 19200, range(16)),
        ("pace", 9600, [1]),
        ("pace", 9600, range(2, 16)),
        ("pylontech", 115200, [2, 3, 5, 18, 19]),
        ("pylontech", 9600, range(2, 18)),
        ("jk-modbus", 115200, [0]),
        ("jk-modbus", 115200, range(1, 16)),
    ],
)
async def test_every_pack_of_a_rack_is_listed_in_time(rig, protocol, baudrate, addresses):
    sims = rack(protocol, addresses)
    sims[0].quirks = sims[0].real_quirks
    port, began_at = await plug_in(rig, sims, baudrate), time.monotonic()
    findings = await scan(port)
    assert (packs(findings), findings.notes) == ([(protocol, baudrate, a) for a in addresses], [])
    assert time.monotonic() - began_at < 42
    assert not any(sim.written for sim in sims)
    assert protocol == "jk-modbus" or all(map(is_listed, port.sent))


@pytest.mark.parametrize("family", WIRED, ids=lambda family: family.name)
async def test_behind_a_converter_each_family_hears_every_request_and_is_told_apart(rig, family):
    sim, findings = simulator(family.name), Findings("converter")
    await scan_link(Endpoint("tcp", (await rig.host([sim], "tcp")).device_keys["tcp"]), findings)
    assert (packs(findings), findings.notes) == ([(family.name, None, sim.bus_address.address)], [])
    assert sim.written == []


async def test_no_family_at_any_address_takes_a_request_of_the_scan_for_a_write(rig):
    port = await plug_in(rig, [], 9600)
    assert (await scan(port)).notes[0].startswith("no bytes came back")
    reads, last = port.sent[:-15], port.sent[-15:]
    assert [request for request in reads if not is_listed(request)] == []
    assert [(request[0], request[1:-2]) for request in last] == [(a, TRIGGER) for a in range(1, 16)]
    assert [request[1] for request in reads[-16:]] == [3] * 16
    for family in WIRED:
        for sim in rack(family.name, family.usual_addresses):
            for request in reads:
                sim.receive(request)
            assert sim.written == []


@pytest.mark.parametrize(
    ("protocol", "baudrate", "addresses"),
    [("seplos-rs485", 9600, range(1, 9)), ("bwbm", 9600, [31]), ("pace", 9600, [3, 4, 9])],
)
async def test_slow_packs_are_found_by_their_late_replies(rig, protocol, baudrate, addresses):
    port = await plug_in(rig, rack(protocol, addresses, delay=0.4), baudrate)
    assert packs(await scan(port)) == [(protocol, baudrate, a) for a in addresses]


async def test_a_pace_master_on_rs232_gives_the_packs_in_its_reply(rig):
    [master] = rack("pace", [1])
    master.relayed = rack("pace", [2, 3, 4])
    master.relayed[1].silent = master.echoes_address = True
    findings = await scan(await plug_in(rig, [master], 9600))
    assert packs(findings) == [("pace", 9600, address) for address in (1, 2, 4)]


async def test_a_pace_board_in_pylon_mode_is_read_as_pylontech(rig):
    port = await plug_in(rig, rack("pylontech", [2, 3], is_pace=True), 9600)
    assert packs(await scan(port)) == [("pylontech", 9600, 2), ("pylontech", 9600, 3)]


async def test_a_jk_pb_that_ignores_function_03_is_found_by_its_trigger(rig):
    sims = rack("jk-modbus", [1, 2, 15], answers_plain_reads=False)
    findings = await scan(await plug_in(rig, sims, 115200))
    assert packs(findings) == [("jk-modbus", 115200, address) for address in (1, 2, 15)]


@pytest.mark.parametrize("baudrate", [19200, 115200])
async def test_another_modbus_device_is_named_and_gets_no_trigger(rig, baudrate):
    meter = stranger(lambda request: request[0] == 7 and modbus.exception(7, request[1], 2))
    findings = await scan(port := await plug_in(rig, [meter], baudrate))
    assert (findings.devices, triggered(port)) == ([], [])
    assert findings.notes[0].startswith(f"address 7 answers at {baudrate} baud in Modbus")


def other_dialect(request):
    asked = ascii_envelope.parse_if_intact(request.lstrip(b"\r"))
    reply = ascii_envelope.encode(Envelope(0x22, 5, 0x4A, 0, bytes(40)))
    return asked and asked.address == 5 and reply


@pytest.mark.parametrize("neighbours", [[], [0]])
async def test_a_dialect_that_we_lack_is_named(rig, neighbours):
    port = await plug_in(rig, [stranger(other_dialect), *rack("seplos-rs485", neighbours)], 9600)
    findings = await scan(port)
    assert (len(findings.devices), triggered(port)) == (len(neighbours), [])
    [note] = findings.notes
    assert note == (
        "address 5 answers at 9600 baud in a dialect that the gateway does not support "
        "(version 22H, CID1 4AH)"
    )


def pace_link_bus():
    [master] = rack("pace", [1], period=2.0)
    master.relayed = rack("pace", [2, 3])
    return [master]


@pytest.mark.parametrize(
    ("traffic", "baudrate", "protocol", "addresses"),
    [
        (lambda: [BankMaster(rack("seplos-v3", [1, 2]))], 19200, "seplos-v3", [1, 2]),
        (
            lambda: [JkMasterSimulator(SimulatedPack(), rack("jk-modbus", [1, 9]))],
            115200,
            "jk-modbus",
            [0, 1, 9],
        ),
        (lambda: rack("pylontech", [2, 3], period=1.0), 9600, "pylontech", [2, 3]),
        (lambda: rack("pylontech", [2], period=4.0), 115200, "pylontech", [2]),
        (pace_link_bus, 9600, "pace", [2, 3]),
    ],
)
async def test_a_masters_packs_are_overheard_and_nothing_is_sent(
    rig, traffic, baudrate, protocol, addresses
):
    findings = await scan(port := await plug_in(rig, traffic(), baudrate))
    assert (packs(findings), port.sent) == ([(protocol, baudrate, a) for a in addresses], [])
    assert "the scan only listens" in findings.notes[0]


@pytest.mark.parametrize(
    ("baudrate", "request_", "words"),
    [
        (9600, INVERTER_REQUEST, "an inverter is polling here in Pylontech's protocol"),
        (9600, ascii_envelope.encode(Envelope(0x22, 1, 0x4A, 0x42, b"")), "22H, CID1 4AH"),
        (19200, ascii_envelope.encode(Envelope(0x20, 1, 0x46, 0x5A, b"")), "a Seplos V2 master"),
        (9600, bytes.fromhex("01 03 0000 000A C5CD"), "Its traffic gives no readings"),
        (2400, INVERTER_REQUEST, "bytes came that make no frame"),
    ],
)
async def test_an_inverter_whose_traffic_gives_no_readings_is_named(rig, baudrate, request_, words):
    inverter = stranger(lambda _: None)
    inverter.period, inverter.broadcast = 1.0, lambda: [request_]
    findings = await scan(port := await plug_in(rig, [inverter], baudrate))
    assert (findings.devices, port.sent, words in " ".join(findings.notes)) == ([], [], True)


@pytest.mark.parametrize(("starts_at", "requests_to_notice"), [(12, 2), (25, 1)])
async def test_an_inverter_that_starts_during_the_scan_stops_it(rig, starts_at, requests_to_notice):
    """At the rate that the scan is on, one request is enough. At another it is only noise."""
    port = await plug_in(rig, [], 9600)
    scanning = asyncio.create_task(scan(port))
    await asyncio.sleep(starts_at)
    for _ in range(requests_to_notice):
        port.send(INVERTER_REQUEST)
        await asyncio.sleep(0.1)
        sent = len(port.sent)
        await asyncio.sleep(5)
    findings = await scanning
    assert (len(port.sent), "the scan only listens" in findings.notes[0]) == (sent, True)
    assert sent > 0
