"""The scan of a CAN bus, through python-can's slcan on a pty."""

import pytest

from gateway.config import parse_config
from gateway.control.scan.endpoints import endpoint_to_scan
from gateway.control.scan.everything import scan_link
from gateway.control.scan.findings import Findings
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.inverter_can.simulator import Variant
from gateway.simulation.slcan import SlcanAdapter
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock

LISTEN, OPEN = b"L", b"O"


@pytest.fixture
def scan(rig, monkeypatch):
    """Gives the findings, the modes that the stick was opened in, and the frames that were sent."""
    commands, frames_in = [], SlcanAdapter.frames_in

    def recording(adapter, data):
        commands.extend(data.split())
        return frames_in(adapter, data)

    async def scan(*sims, **options):
        monkeypatch.setattr(SlcanAdapter, "frames_in", recording)
        path, findings = str((await rig.host(sims)).link), Findings("can")
        await scan_link(endpoint_to_scan("can", path, **options), findings)
        if findings.devices:
            parse_config({"devices": {f"d{i}": d for i, d in enumerate(findings.devices)}})
        modes = [each for each in commands if each in {LISTEN, OPEN}]
        return findings, modes, [each for each in commands if each[:1] in b"Tt"]

    scan.commands = commands
    return scan


@pytest.mark.parametrize("variant", Variant)
async def test_an_inverters_bus_is_only_listened_to(scan, variant):
    (battery := simulator("inverter-can")).variant = variant
    findings, modes, sent = await scan(battery)
    assert [(d["protocol"], d["bitrate"]) for d in findings.devices] == [("inverter-can", 500000)]
    assert (set(modes), sent) == ({LISTEN}, [])


async def test_a_lone_battery_is_acknowledged_and_still_gets_no_frame(scan):
    battery = simulator("inverter-can")
    battery.has_inverter, whole_set = False, battery.broadcast
    battery.broadcast = lambda: whole_set() if OPEN in scan.commands else whole_set()[:1] * 20
    findings, modes, sent = await scan(battery)
    assert [(d["protocol"], d["listen_only"]) for d in findings.devices] == [
        ("inverter-can", False)
    ]
    assert (modes[0], sent) == (LISTEN, [])


async def test_a_topbms_gets_its_handshake_only_after_listening(scan):
    findings, modes, sent = await scan(sim := simulator("topbms"))
    assert [(d["protocol"], d["bitrate"]) for d in findings.devices] == [("topbms", 250000)]
    assert (modes[0], modes[-1], bool(sent), sim.written) == (LISTEN, OPEN, True, [])


async def test_with_listen_only_a_silent_bus_stays_silent(scan):
    findings, modes, sent = await scan(simulator("topbms"), listen_only=True)
    assert (set(modes), sent, "the bus is silent" in findings.notes[0]) == ({LISTEN}, [], True)


async def test_nothing_is_sent_among_unknown_frames(scan):
    node = simulator("topbms", BusAddress(own_keys={"can_data_id": 0x4210}))
    node.broadcast = lambda: [bytes.fromhex("00004210 0102")]
    findings, modes, sent = await scan(node)
    assert (findings.devices, set(modes), sent) == ([], {LISTEN}, [])
    assert findings.notes[0].startswith("only other frames came, on 0x4210")
