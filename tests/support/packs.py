"""Simulated packs of any family that report odd values, or change places."""

from gateway import protocols
from gateway.links.ble import BleLink
from gateway.links.endpoint import Endpoint
from gateway.links.tcp import TcpLink
from gateway.protocols.jk.ble.family import JkBleFamily
from tests.support.rig import simulator

FAMILIES = [family.name for family in protocols.families() if family.simulator()]


class _LinkWithoutRadio(TcpLink):
    silence_timeout = BleLink.silence_timeout


class Packs:
    """Adds packs to a rig. A Bluetooth address leads to a loopback socket."""

    def __init__(self, rig, monkeypatch):
        self._rig = rig
        self._sockets = {}
        monkeypatch.setattr(JkBleFamily, "link", self._link)

    async def add(self, device_id, protocol, sim=None, **keys):
        sim = sim or simulator(protocol)
        await self._rig.add(device_id, protocol, "pty" if sim.can_id_bits else "tcp", sim=sim)
        device = self._rig.config["devices"][device_id]
        device |= {"interval": 1} | keys
        if protocol == "jk-ble":
            device["ble"] = f"AA:BB:CC:00:00:{len(self._sockets):02}"
            self._sockets[device["ble"]] = device.pop("tcp")
        return sim

    def plug_in(self, device_id, sim):
        """Put this pack at the end of the device's cable."""
        host = self._rig.hosts[device_id]
        host.simulators[:] = [sim]
        if sim.period:
            sim.period = 0.3
            host.hang_up()  # a broadcast begins with its connection
        elif "ble" in self._rig.config["devices"][device_id]:
            host.hang_up()

    def swap(self, first, second):
        [one], [other] = (self._rig.hosts[each].simulators for each in (first, second))
        self.plug_in(first, other)
        self.plug_in(second, one)

    def _link(self, endpoint, *_):
        return _LinkWithoutRadio(Endpoint("tcp", self._sockets[endpoint.target]))


def with_cells(sim, millivolts_by_number, *, while_true=lambda: True):
    """Have the pack measure these cells wrongly."""
    pack, move = sim.pack, sim.pack.move

    def move_and_measure():
        move()
        if while_true():
            for number, millivolts in millivolts_by_number.items():
                pack.cells[number - 1] = millivolts

    pack.move = move_and_measure


def with_charge(sim, remaining, *, while_true=lambda: True):
    """Have the pack report this charge, in Ah, and then its true one again."""
    pack, move, true_charge = sim.pack, sim.pack.move, sim.pack.remaining

    def move_and_count():
        move()
        pack.remaining = remaining if while_true() else true_charge

    pack.move = move_and_count
