"""Simulated racks of Seplos V3, PACE and Pylontech, and a record of what is sent to them.

Each pack has its address as its cycle count, so that a reading shows whose it is.
"""

import time

from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import SimulatedPack, Simulator
from tests.support.rig import EVERYTHING, simulator

WRITABLE = {"allow": EVERYTHING, "chemistry": "lfp"}


class Eavesdropper(Simulator):
    """Notes all that the gateway sends on a wire."""

    def __init__(self):
        super().__init__(BusAddress(), SimulatedPack())
        self.heard, self.times = [], []

    def receive(self, data):
        self.heard.append(data)
        self.times.append(time.monotonic())
        return []


def numbered_pack(protocol, address, **pack):
    return simulator(protocol, BusAddress(address), cycles=address, seed=address, **pack)


def numbered_packs(protocol, count, **pack):
    return [numbered_pack(protocol, address, **pack) for address in range(1, count + 1)]


def pace_master(count, **pack):
    """The first of so many packs, with the cable in its RS232 socket."""
    master, *master.relayed = numbered_packs("pace", count, **pack)
    return master


async def add_wire(rig, protocol, sims, addresses, **keys):
    """Configure devices named p1, p2... on one wire. Returns its eavesdropper."""
    host = rig.hosts["wire"] = await rig.host([*sims, eavesdropper := Eavesdropper()])
    for address in addresses:
        where = host.device_keys | {"address": address}
        rig.config["devices"][f"p{address}"] = {"protocol": protocol, "interval": 1} | where | keys
    return eavesdropper


def cycles_seen(site, device_id):
    return {reading.cycles for reading in site.readings[device_id]}
