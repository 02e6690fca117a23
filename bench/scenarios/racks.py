"""A Seplos V3 bank that is overheard, and a rack of 16 JK PB packs that is polled.

The bank is a master and one slave: 266 bytes every 200 ms. They reach the pty at the pace of 19200
baud, every 16 ms, as an FTDI adapter delivers them. Both packs are published once a second.

Each JK reply comes after as long as its bytes take at 115200 baud. The pace that the rack allows is
that time plus the packs' 120 ms of quiet, for each of the 16.
"""

import asyncio
import time
from itertools import pairwise
from statistics import median

from bench.support.background import repeating
from bench.support.stage import Stage
from bench.support.table import at_least, at_most, under
from bench.support.usage import Window
from gateway import protocols
from gateway.protocols.base.family import BITS_PER_BYTE
from gateway.protocols.seplos_v3.simulator import BankMaster
from gateway.simulation.hosts import PtyHost
from tests.support.racks import numbered_packs

BANK_BAUDRATE, USB_LATENCY = 19200, 0.016
JK_ADDRESSES = range(16)


class SlowWire(PtyHost):
    def __init__(self, sim, link):
        super().__init__([sim], link)
        self.bytes_delivered = 0
        self._waiting = b""
        self._delivered_at = time.monotonic()

    def send(self, data):
        self._waiting += data

    def deliver(self):
        """Pass on as many bytes as the wire has carried since the last call."""
        now = time.monotonic()
        count = round((now - self._delivered_at) * BANK_BAUDRATE / BITS_PER_BYTE)
        piece, self._waiting = self._waiting[:count], self._waiting[count:]
        self.bytes_delivered, self._delivered_at = self.bytes_delivered + len(piece), now
        super().send(piece)


async def run(folder, quick):
    for row in await _overhear_a_bank(folder / "bank", seconds=10 if quick else 60):
        yield row
    yield await _poll_a_rack(folder / "rack", seconds=10 if quick else 60)


async def _overhear_a_bank(folder, seconds):
    async with Stage(folder) as stage:
        master = BankMaster(numbered_packs("seplos-v3", 2))
        wire = SlowWire(master, folder / "wire")
        await stage.attach("master", "seplos-v3", wire, address=1)
        devices = stage.config["devices"]
        devices["slave"] = devices["master"] | {"address": 2}
        subscriber = await stage.subscribe()
        async with repeating(wire.deliver, every=USB_LATENCY):
            gateway = await stage.launch()
            await asyncio.sleep(5)
            before = wire.bytes_delivered
            with Window(gateway) as window:
                await asyncio.sleep(seconds)
    readings = sum(len(window.within(subscriber.read_at(each))) for each in devices)
    rate = f"{(wire.bytes_delivered - before) / window.seconds:.0f} bytes/s"
    name = "Seplos V3 bank of 2, overheard"
    return [
        under(f"{name}: CPU", window.percent_of_a_core, 2, "% of a core", rate),
        at_least(f"{name}: readings", readings, len(devices) * (seconds - 1)),
        at_most(f"{name}: bytes sent", len(master.received), 0),
    ]


async def _poll_a_rack(folder, seconds):
    family = protocols.family("jk-modbus")
    async with Stage(folder) as stage:
        sims = await stage.add_bus(family.name, JK_ADDRESSES)
        for sim in sims.values():
            sim.delay = family.bytes_per_reading * BITS_PER_BYTE / family.baudrates[0]
        subscriber = await stage.subscribe()
        gateway = await stage.launch()
        allowed = len(sims) * family.seconds_per_reading(None)
        await asyncio.sleep(5 * allowed)  # for each pack's identity and settings
        with Window(gateway) as window:
            await asyncio.sleep(seconds)
    times = [window.within(subscriber.read_at(f"p{address}")) for address in sims]
    slowest = max(median(later - earlier for earlier, later in pairwise(each)) for each in times)
    detail = f"the gaps and the wire allow {allowed:.2f} s; {window.stall}"
    return at_most("JK PB rack of 16: a round", slowest, 1.05 * allowed, "s", detail)
