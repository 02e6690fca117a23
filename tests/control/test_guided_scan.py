"""The scan as the status page drives it, inside the daemon."""

import asyncio
from pathlib import Path

import pytest

from gateway.control.scan import guided
from gateway.control.scan.wiring import wiring_drawings
from gateway.errors import GatewayError, UsageError
from gateway.links.lock import device_lock
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock

IMAGES = Path(__file__).parents[2] / "docs" / "images"


async def port_with(rig, *sims):
    """The port's path, and all that is sent on it."""
    sent, listener = [], simulator("bwbm")
    listener.receive = lambda data: sent.append(data) or []
    return str((await rig.host([listener, *sims])).link), sent


async def test_a_pack_is_found_with_progress_and_shows_its_values(rig):
    path, _ = await port_with(rig, simulator("pace", cycles=77))
    steps = []
    tables = {"devices": {"pace": {"protocol": "jk", "serial": "/elsewhere"}}}
    report = await guided.scan_place("serial", path, tables, steps.append, may_send=True)

    keys = {"protocol": "pace", "serial": path, "baudrate": 9600, "address": 1}
    assert (report.devices, report.diagnosis, report.drawings) == ({"pace-2": keys}, None, [])
    fractions = [step.fraction for step in steps]
    assert (fractions, steps[-1]) == (sorted(fractions), guided.ScanProgress("1 found", 1, 1))
    assert (await guided.preview(keys)).cycles == 77


async def test_nothing_is_sent_until_the_user_has_agreed(rig):
    path, sent = await port_with(rig, simulator("jk"))
    report = await guided.scan_place("serial", path, {})
    assert (sent, report.devices, "only when it is asked" in report.diagnosis) == ([], {}, True)


async def test_finding_nothing_gives_the_diagnosis_and_the_wiring(rig):
    path, _ = await port_with(rig)
    report = await guided.scan_place("serial", path, {}, may_send=True)
    assert report.diagnosis.startswith("no bytes came back")
    assert "VBAT, carries the full pack voltage" in report.drawings[0].description


@pytest.mark.parametrize("kind", ["serial", "tcp", "can"])
def test_the_drawings_are_the_manuals(kind):
    drawings = wiring_drawings(kind)
    assert drawings
    for drawing in drawings:
        assert drawing.svg == (IMAGES / f"{drawing.name}.svg").read_text(encoding="utf-8")


async def test_a_running_devices_port_is_left_alone_under_any_name(rig, monkeypatch):
    path, sent = await port_with(rig, simulator("jk"))
    tables = {"devices": {"house": (keys := {"protocol": "jk", "serial": path})}}
    node = str(Path(path).resolve())
    monkeypatch.setattr(guided, "serial_ports", lambda: {node: "CH340", "/dev/free": ""})
    monkeypatch.setattr(guided, "can_interfaces", lambda: ["can0"])

    ports = [(port.kind, port.target, port.used_by) for port in await guided.list_ports(tables)]
    assert ports == [("serial", node, ("house",)), ("serial", "/dev/free", ()), ("can", "can0", ())]
    report = await guided.scan_place("serial", node, tables, may_send=True)
    assert "in use by house" in report.diagnosis
    with device_lock(path, path), pytest.raises(GatewayError, match="is held by"):
        await guided.preview(keys)
    assert sent == []


async def test_a_cancelled_scan_frees_its_port(rig):
    path, _ = await port_with(rig, simulator("jk", cycles=5))
    scanning = asyncio.create_task(guided.scan_place("serial", path, {}, may_send=True))
    await asyncio.sleep(1)
    scanning.cancel()
    assert (await guided.preview({"protocol": "jk", "serial": path})).cycles == 5


@pytest.mark.parametrize(
    ("kind", "target", "words"),
    [
        ("usb", "/dev/x", "kind cannot be 'usb'"),
        ("serial", " ", "serial must name a port"),
        ("serial", "/dev/\0", "serial must name a port"),
        ("tcp", "converter", "tcp must be a host and a port"),
        ("ble", "AA:BB", "ble must be a Bluetooth address"),
    ],
)
async def test_a_place_that_cannot_be_is_refused_by_its_key(kind, target, words):
    with pytest.raises(UsageError, match=words):
        await guided.scan_place(kind, target, {})
