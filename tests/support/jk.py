"""Simulated JK boards, and a way to reach the Bluetooth one in the test's own process."""

from gateway.links.ble import BleLink
from gateway.links.endpoint import Endpoint
from gateway.links.tcp import TcpLink
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import SimulatedPack
from gateway.protocols.jk.ble.family import JkBleFamily
from gateway.protocols.jk.ble.simulator import JkBleSimulator
from gateway.protocols.jk.modbus.simulator import JkModbusSimulator
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.record import Layout, RecordType
from gateway.protocols.jk.records.simulator import CONNECTION_PASSWORD, SETTINGS_PASSWORD

PASSWORDS = (CONNECTION_PASSWORD, SETTINGS_PASSWORD)


class _LinkWithoutRadio(TcpLink):
    silence_timeout = BleLink.silence_timeout


def ble_board(layout=Layout.JK02_32S, **pack):
    return JkBleSimulator(BusAddress(), SimulatedPack(**pack), layout)


def modbus_board(address=1, **pack):
    """Its cycle count is its address, so that a reading shows whose it is."""
    return JkModbusSimulator(BusAddress(address), SimulatedPack(cycles=address, **pack))


def clear_register_bit(board, register):
    at = device_info.REGISTER_MASK + register // 8
    board.stored[RecordType.DEVICE_INFO][at] &= ~(1 << register % 8)


def holds_a_password(data):
    """Three characters in a row count, since a piece may end inside a password."""
    return any(word[at : at + 3] in data for word in PASSWORDS for at in range(len(word) - 2))


async def add_without_radio(rig, monkeypatch, sim, **keys):
    """Configure a pack on Bluetooth, and carry its bytes over a loopback socket instead."""
    host = rig.hosts["pack"] = await rig.host([sim], "tcp")
    endpoint = Endpoint("tcp", host.device_keys["tcp"])
    monkeypatch.setattr(JkBleFamily, "link", lambda *_: _LinkWithoutRadio(endpoint))
    rig.config["devices"]["pack"] = {"protocol": "jk", "ble": "AA:BB:CC:00:00:01"} | keys
    return sim
