"""From the last byte of a JK pack's reply on a pty to its reading at a subscriber.

The simulator and the subscriber share a clock. Each reply carries its own number as the cycle
count, so a reading is matched with its reply however late it comes.
"""

import asyncio
import math

from bench.support.stage import Stage
from bench.support.table import at_most
from bench.support.tap import TappedHost
from bench.support.timing import percentile
from tests.support.rig import ROOT, simulator
from tests.support.waiting import until

INTERVAL = 0.125  # about the fastest that JK allows
WARM_UP_REPLIES = 20


class NumberingHost(TappedHost):
    def send(self, data):
        super().send(data)
        self.simulators[0].pack.cycles += 1


async def run(folder, quick):
    numbers = range(WARM_UP_REPLIES, WARM_UP_REPLIES + (40 if quick else 400))
    async with Stage(folder) as stage:
        sim = simulator("jk", cycles=0)
        host = NumberingHost(sim, folder / "pack")
        await stage.attach("pack", "jk", host, interval=INTERVAL)
        await stage.start_broker()
        inbox = await stage.listen(f"{ROOT}/pack/state")
        await stage.launch()
        await asyncio.sleep(numbers.stop * INTERVAL)
        await until(lambda: sim.pack.cycles > numbers.stop)

    heard_at = {heard.payload["cycles"]: heard.at for heard in inbox.heard}
    replied_at = host.replied_at
    delays = [1000 * (heard_at.get(number, math.inf) - replied_at[number]) for number in numbers]
    detail = f"median {percentile(delays, 50):.2f}, worst {max(delays):.2f}, of {len(delays)}"
    yield at_most("Last byte to a subscriber, p99", percentile(delays, 99), 10, "ms", detail)
