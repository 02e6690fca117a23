"""A 192-cell TOPBMS broadcasts each second on slcan, and other ids fill the 250 kbit/s bus.

A broadcast is lost if no reading reached a subscriber for it. slcan cannot filter, so the CPU
figure is the worst case: on SocketCAN the kernel drops the other frames.
"""

import asyncio
import random
import time
from itertools import pairwise

from bench.support.background import repeating
from bench.support.stage import Stage
from bench.support.table import at_most, report
from bench.support.usage import Window
from gateway.links.can_frame import join_frame
from gateway.simulation.hosts import PtyHost
from gateway.simulation.slcan import SlcanAdapter
from tests.support.rig import simulator

CELLS = 192
BITRATE = 250_000
BITS_PER_FRAME = 131  # extended, eight bytes and the pause after it; stuffing would only add


class BusyBus(PtyHost):
    def __init__(self, sim, link):
        super().__init__([sim], link)
        self.broadcast_at = []
        self.frames = 0
        self._random = random.Random(0)
        self._started = time.monotonic()

    def send(self, data):
        self.broadcast_at.append(time.time())
        self.frames += data.count(b"\r")
        super().send(data)

    def fill(self):
        """Send as many frames as the bus had room for since the last call."""
        room = int((time.monotonic() - self._started) * BITRATE / BITS_PER_FRAME) - self.frames
        ids = [self._random.randrange(0x100, 1 << 29) for _ in range(room)]
        self.frames += len(ids)
        super().send(SlcanAdapter.lines_for(join_frame(n, self._random.randbytes(8)) for n in ids))


async def run(folder, quick):
    async with Stage(folder) as stage:
        bus = BusyBus(simulator("topbms", cell_count=CELLS), folder / "can")
        await stage.attach("rack", "topbms", bus, bitrate=BITRATE)
        subscriber = await stage.subscribe()
        async with repeating(bus.fill, every=0.001):  # as often as USB delivers
            gateway = await stage.launch()
            await asyncio.sleep(3)
            frames_before = bus.frames
            with Window(gateway) as window:
                await asyncio.sleep(8 if quick else 40)
            rate = (bus.frames - frames_before) / window.seconds
            await asyncio.sleep(1.5)  # for the last reading

    if len(cells := subscriber.latest("rack")["cell_voltages"]) != CELLS:
        raise RuntimeError(f"a reading has {len(cells)} cells")
    # A reading's time is cut to the millisecond.
    spans = list(pairwise(at - 0.001 for at in window.within(bus.broadcast_at)))
    times = subscriber.read_at("rack")
    lost = sum(not any(start <= each < end for each in times) for start, end in spans)
    name = f"{CELLS}-cell TOPBMS on a full bus, slcan"
    yield at_most(f"{name}: readings lost", lost, 0, detail=f"of {len(spans)}")
    yield report(f"{name}: CPU", window.percent_of_a_core, "% of a core", f"{rate:.0f} frames/s")
