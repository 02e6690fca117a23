"""What addresses that never answer cost the six living packs on one wire. Also part of `faults`.

The replies take as long as their bytes would at the family's baud rate. The readings that reach a
subscriber are compared with those from a like bus with no dead address, run at the same time.
"""

import asyncio

from bench.support.background import side_by_side
from bench.support.stage import Stage
from bench.support.table import under
from bench.support.usage import Window
from gateway import protocols

LIVING = 6
DEAD = (0, 1, 4)
BITS_PER_BYTE = 10


async def run(folder, quick):
    # The warm-up covers the first reading of each pack's identity and settings.
    warm_up, seconds = (10, 15) if quick else (20, 90)
    cases = [(protocol, dead) for protocol in ("seplos-rs485", "bwbm") for dead in DEAD]
    counts = await side_by_side(_count_readings(folder, *c, warm_up, seconds) for c in cases)
    readings = dict(zip(cases, counts, strict=True))
    for (protocol, dead), count in readings.items():
        if dead:
            usual = readings[protocol, 0]
            measure = f"{protocol} bus, {LIVING} packs living and {dead} dead: readings lost"
            yield under(measure, 100 * (1 - count / usual), 20, "%", f"{count} left of {usual}")


async def _count_readings(folder, protocol, dead, warm_up, seconds):
    family = protocols.family(protocol)
    addresses = family.usual_addresses
    async with Stage(folder / f"{protocol}-{dead}") as stage:
        sims = await stage.add_bus(protocol, addresses[:LIVING], dead=addresses[LIVING:][:dead])
        for sim in sims.values():
            sim.delay = family.bytes_per_reading * BITS_PER_BYTE / family.baudrates[0]
        living = [f"p{address}" for address in sims]
        subscriber = await stage.subscribe()
        gateway = await stage.launch(living)
        await asyncio.sleep(warm_up)
        with Window(gateway) as window:
            await asyncio.sleep(seconds)
        return sum(len(window.within(subscriber.read_at(each))) for each in living)
