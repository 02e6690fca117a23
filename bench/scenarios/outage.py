"""A day's outage of 16 packs, at the default buffer interval and `max_mb`.

The day is not waited out: real readings of the family with the largest payload are given a day's
times and counters, and stored through the product's own `OutageBuffer`. The real daemon then drains
that store while it reads 16 live packs.
"""

import asyncio
import time
from contextlib import suppress
from itertools import cycle, pairwise
from statistics import mean

import orjson

from bench.support.background import repeating
from bench.support.stage import Stage
from bench.support.table import at_least, at_most, report, under
from bench.support.timing import percent_on_beat, percentile
from bench.support.usage import Window, resident_mib
from gateway import protocols
from gateway.config import load_config
from gateway.model.reading import timestamp
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.client import BrokerClient
from gateway.store import Store
from tests.support.rig import ROOT
from tests.support.waiting import until

PACKS = 16
WARM_UP = 3  # each pack's identity and settings are read between its first readings
LONGEST_DRAIN = 300
FLAT_MIB = 2


async def run(folder, quick):
    hours = 3 if quick else 24
    protocol, samples = await _readings_of_the_largest_family(folder / "samples")
    async with Stage(folder) as stage:
        ids = await stage.add_tcp_packs(PACKS, protocol)
        subscriber = await stage.subscribe()
        config = load_config(stage.write_config())
        now = int(time.time())
        times = range(now - hours * 3600, now, round(config.buffer.interval))
        dropped = await _fill_store(config, ids, times, samples)

        name, total = f"{hours} h outage of {PACKS} packs", len(ids) * len(times)
        how = f"{total:,} {protocol} readings, stored through `OutageBuffer` without the wait"
        yield at_most(f"{name}: dropped", dropped, 0, detail=how)
        size = config.gateway.state_file.stat().st_size / 1e6
        yield at_most(f"{name}: size of the store", size, config.buffer.max_mb, "MB")

        backfills = [subscriber.read_at(each, "backfill") for each in ids]
        gateway, memory = await stage.launch(), []
        async with repeating(lambda: memory.append(resident_mib(gateway)), every=0.25):
            await asyncio.sleep(WARM_UP)
            with Window(gateway) as window, suppress(AssertionError):  # the rest counts as lost
                await until(lambda: all(_has(got, times[-1]) for got in backfills), LONGEST_DRAIN)
        await asyncio.sleep(0.5)  # for the live readings still on their way

    heard = [at for each in ids for at in subscriber.heard_at(each, "backfill")]
    cpu = f"{window.percent_of_a_core:.0f} % of a core"
    yield under(f"{name}: time to drain", max(heard) - min(heard), 120, "s", cpu)
    yield at_most(f"{name}: lost", sum(len(set(times) - set(got)) for got in backfills), 0)
    unrepeated = [list(dict.fromkeys(got)) for got in backfills]
    swaps = sum(first > second for got in unrepeated for first, second in pairwise(got))
    yield at_most(f"{name}: out of order", swaps, 0)
    on_beat = percent_on_beat([subscriber.read_at(each) for each in ids], window)
    yield at_least(
        f"{name}: live readings on their beat meanwhile", on_beat, 99.5, "%", window.stall
    )
    ages = [
        1000 * (heard_at - read_at)
        for each in ids
        for read_at, heard_at in zip(
            subscriber.read_at(each), subscriber.heard_at(each), strict=True
        )
    ]
    yield report(f"{name}: age of live readings on arrival, p99", percentile(ages, 99), "ms")
    early = max(memory[: len(memory) // 5 + 1])
    measure = f"{name}: memory growth after the first fifth of the drain"
    yield at_most(measure, max(memory) - early, FLAT_MIB, "MiB", f"peak {max(memory):.1f} MiB")


def _has(backfill, last_time):
    return bool(backfill) and backfill[-1] >= last_time


async def _readings_of_the_largest_family(folder):
    """From the real daemon, with 16 cells. Rows are deflated one by one, so reuse gains nothing."""
    async with Stage(folder) as stage:
        wired = [family for family in protocols.families() if family.links != ("ble",)]
        names = [family.name for family in wired if family.simulator()]
        for name in names:
            await stage.add(name, name, interval=0.25)
        await stage.launch()
        inbox = await stage.listen(f"{ROOT}/+/state")
        await asyncio.sleep(5)
    heard = {name: inbox.on(f"{ROOT}/{name}/state") for name in names}
    largest = max(names, key=lambda name: mean(len(each.raw) for each in heard[name]))
    return largest, [each.payload for each in heard[largest]]


async def _fill_store(config, ids, times, samples):
    """Returns how many readings did not fit."""
    store = Store(config.gateway.state_file)
    await store.open()
    # The times are spaced already, and `OutageBuffer` would thin them by the real clock.
    client = BrokerClient(config.mqtt, config.gateway.id)
    buffer = OutageBuffer(client, store, config.buffer.model_copy(update={"interval": 0}))
    readings = cycle(samples)
    for step, at in enumerate(times):
        energy = {"energy_in": (2345678 + 2 * step) / 1000, "energy_out": (2198765 + step) / 1000}
        for device_id in ids:
            payload = next(readings) | energy | {"time": timestamp(at)}
            buffer.send_reading(device_id, orjson.dumps(payload))
        if step % 100 == 0:
            await buffer.save()
    await buffer.save()
    await store.close()
    return len(ids) * len(times) - buffer.waiting
