"""JK's record protocols through the real daemon, Mosquitto and unmocked bleak."""

import pytest

from gateway.protocols.jk.ble.frame import Command
from gateway.protocols.jk.records.record import Layout
from tests.support.jk import PASSWORDS, ble_board, holds_a_password, modbus_board
from tests.support.rig import ROOT


def assert_no_password_is_kept(rig, recording):
    lines = [line.split() for line in recording.read_text().splitlines()]
    received = bytes.fromhex("".join(line[-1] for line in lines if line[-2] == "rx"))
    assert b"JK" in received
    assert not holds_a_password(received)
    shown = rig.gateway.log.encode() + b"".join(heard.raw for heard in rig.inbox.heard)
    assert PASSWORDS[1] not in shown
    assert b'"%s"' % PASSWORDS[0] not in shown


@pytest.mark.parametrize(
    "layout", [pytest.param(Layout.JK02_32S, marks=pytest.mark.real_time), *list(Layout)[1:]]
)
async def test_each_layout_is_read_and_switched_over_a_poor_radio_link(rig, layout):
    sim = ble_board(layout, cell_count=8)
    sim.quirks = sim.real_quirks
    await rig.add("pack", "jk", "ble", sim=sim, allow=["switches"])
    [peripheral] = rig.bluez.peripherals.values()
    peripheral.has_twin_characteristics = layout is not Layout.JK02_24S
    peripheral.takes_write_requests = False
    await rig.start("--record", recording := rig.folder / "traffic.log")
    info = await rig.inbox.first(f"{ROOT}/pack/info", lambda info: info["model"])
    assert (info["layout"], info["protocol"]) == (layout, "jk-ble")

    sim.loses = 0.3
    for _ in range(8):
        state = await rig.state("pack")
        assert state["voltage"] == pytest.approx(sum(state["cell_voltages"]), abs=0.01)
        assert len(state["cell_voltages"]) == 8
    assert sim.requests == [Command.DEVICE_INFO, Command.SETTINGS]
    assert (await rig.command("pack", "balancing", False))["status"] == "ok"
    assert (sim.board.get("balancing"), len(sim.written)) == (False, 1)
    assert rig.has_stayed_online("pack")
    await rig.gateway.stop()
    assert_no_password_is_kept(rig, recording)


@pytest.mark.real_time
async def test_an_inverter_board_is_read_and_switched_on_a_poor_wire(rig):
    sim = modbus_board(3)
    sim.quirks = sim.real_quirks
    await rig.add("pack", "jk-modbus", sim=sim, address=3, allow=["switches"])
    await rig.start("--record", recording := rig.folder / "traffic.log")
    await rig.inbox.first(f"{ROOT}/pack/info", lambda info: info["serial_number"])
    assert (await rig.command("pack", "charge", False))["status"] == "ok"
    await rig.state("pack", lambda state: state["charge_enabled"] is False)
    await rig.gateway.stop()
    assert_no_password_is_kept(rig, recording)
