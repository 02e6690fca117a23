"""One gateway with its defaults reads 16 JK packs, then another reads 160, each on a TCP port.

A reading is on its beat if it was taken within 100 ms of it and reached a subscriber. Memory per
pack is the difference between the two gateways, divided by the packs added.
"""

import asyncio
from typing import NamedTuple

from bench.support.stage import Stage
from bench.support.table import at_least, at_most, report, under
from bench.support.timing import percent_on_beat
from bench.support.usage import Window, resident_mib

FEW, MANY = 16, 160
WARM_UP = 160  # until the readings that are kept for an incident have reached their full number


class Load(NamedTuple):
    on_beat: float
    stall: str
    cpu: float
    ms_per_reading: float
    memory: float


async def run(folder, quick):
    times = (6, 8) if quick else (WARM_UP, 60)
    few, many = [await _measure(folder / str(count), count, *times) for count in (FEW, MANY)]
    yield report(f"{FEW} TCP packs: readings on their beat", few.on_beat, "%", few.stall)
    yield report(f"{FEW} TCP packs: CPU", few.cpu, "% of a core")
    yield at_least(f"{MANY} TCP packs: readings on their beat", many.on_beat, 99.5, "%", many.stall)
    yield under(f"{MANY} TCP packs: CPU", many.cpu, 10, "% of a core")
    per_pack = (many.memory - few.memory) / (MANY - FEW)
    detail = f"{few.memory:.1f} MiB at {FEW}, {many.memory:.1f} MiB at {MANY}"
    yield at_most("Memory per added pack", per_pack, 0.25, "MiB", detail)
    growth = many.ms_per_reading / few.ms_per_reading
    detail = f"{many.ms_per_reading:.3f} ms to {few.ms_per_reading:.3f} ms"
    yield at_most(f"CPU per reading, at {MANY} packs to that at {FEW}", growth, 1, detail=detail)


async def _measure(folder, count, warm_up, seconds):
    async with Stage(folder) as stage:
        ids = await stage.add_tcp_packs(count)
        subscriber = await stage.subscribe()
        gateway = await stage.launch()
        await asyncio.sleep(warm_up)
        with Window(gateway) as window:
            await asyncio.sleep(seconds)
        await asyncio.sleep(0.5)  # for the readings still on their way
        series = [subscriber.read_at(each) for each in ids]
        readings = sum(len(window.within(times)) for times in series)
        return Load(
            on_beat=percent_on_beat(series, window),
            stall=window.stall,
            cpu=window.percent_of_a_core,
            ms_per_reading=1000 * window.cpu[gateway] / readings,
            memory=resident_mib(gateway),
        )
