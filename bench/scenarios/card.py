"""The bytes that a gateway with its defaults writes to the card, with its broker up and down.

Four gateways run side by side, with 1 or 16 JK packs each. The kernel's count of the bytes that
each process has sent to the disk is taken over five minutes, and scaled to a day. It counts whole
pages, SQLite's journal among them, but neither the file system's own journal nor the log.
"""

import asyncio

import psutil

from bench.support.background import side_by_side
from bench.support.stage import Stage
from bench.support.table import report

A_DAY = 86400
WARM_UP = 30


async def run(folder, quick):
    seconds = 60 if quick else 300  # whole minutes, since the counters are saved once in each
    cases = [(count, broker) for count in (1, 16) for broker in ("up", "down")]
    written = await side_by_side(_measure(folder / f"{c}-{b}", c, b, seconds) for c, b in cases)
    for (count, broker), size in zip(cases, written, strict=True):
        measure = f"Written in a day, {count} of JK, broker {broker}"
        yield report(measure, size * A_DAY / seconds / 1e6, "MB")


async def _measure(folder, count, broker, seconds):
    async with Stage(folder) as stage:
        await stage.add_tcp_packs(count)
        gateway = await stage.launch()
        if broker == "down":
            stage.broker.stop()
        await asyncio.sleep(WARM_UP)
        process = psutil.Process(gateway.pid)
        before = process.io_counters().write_bytes
        await asyncio.sleep(seconds)
        return process.io_counters().write_bytes - before
