"""`fleet --influx` stores the readings of 10,000 packs, and of 1,000, in each real database.

The harness publishes a real gateway's JK readings under many ids, at QoS 1. First one reading of
each pack makes the database create its series. Then come three runs of the same length:

- Live: every pack sends a reading each 5 s. The lag is from the last one until it is stored.
- Backlog: they wait in the session of the stopped collector. The rate is from the start of its
  process until the last is stored, with the broker and the database on the same machine.
- Shared: live again, with two collectors in one group.

Progress is read from the database's own statistics, which VictoriaMetrics renews only each second.
At the end the database itself counts its points, which must be as many as were published.
"""

import asyncio
import re
import time
from contextlib import suppress

from bench.support.many_sites import CENTRAL_QUEUE, ManySites, record_a_gateway
from bench.support.stage import Stage
from bench.support.table import Row, at_least, at_most, report
from bench.support.usage import Window, resident_mib
from tests.support.databases import InfluxDb, VictoriaMetrics

FULL_SIZE = 10_000
SECONDS_PER_READING = 5
TARGET_RATE = 2000
MAX_LAG = 2
LONGEST_WAIT = 300
MIN_SHARE = 40


async def run(folder, quick):
    recording = await record_a_gateway(folder / "recording")
    for packs in [1000] if quick else [FULL_SIZE, FULL_SIZE // 10]:
        for kind in VictoriaMetrics, InfluxDb:
            async with Stage(folder / f"{kind.name}-{packs}") as stage:
                await stage.start_broker(CENTRAL_QUEUE)
                database = await stage.enter_async_context(kind(stage.folder))
                sites = await stage.enter_async_context(ManySites(stage.broker, packs, recording))
                trial = Trial(stage, database, sites, seconds=5 if quick else 30)
                for step in trial.live, trial.backlog, trial.shared, trial.count:
                    async for row in step():
                        yield row


class Trial:
    def __init__(self, stage, database, sites, seconds):
        self.stage, self.database, self.sites = stage, database, sites
        self.rate = len(sites.packs) // SECONDS_PER_READING
        self.total = self.rate * seconds
        self.name = f"Collector, {len(sites.packs):,} packs into {database.name}"

    async def live(self):
        collector = await self._start()
        await self.sites.send_readings(len(self.sites.packs))
        await self._written(self.sites.readings_sent)
        with Window(collector) as window:
            lag = await self._lag_at_the_live_rate()
        name = f"{self.name}, {self.rate:,} readings a second"
        yield at_most(f"{name}: lag", lag, MAX_LAG, "s")
        each = f"{1000 * window.cpu[collector] / self.total:.2f} ms a reading"
        yield report(f"{name}: CPU", window.percent_of_a_core, "% of a core", each)
        yield report(f"{name}: memory", resident_mib(collector), "MiB")
        await collector.stop()

    async def backlog(self):
        await self.sites.send_readings(self.total)
        started, collector = time.monotonic(), self._spawn()
        missing = self.sites.readings_sent - await self._written(self.sites.readings_sent)
        rate = (self.total - missing) / (time.monotonic() - started)
        measure, size = f"{self.name}: rate from a backlog", f"of {self.total:,}"
        if len(self.sites.packs) == FULL_SIZE:
            yield at_least(measure, rate, TARGET_RATE, "a second", size)
        else:
            yield report(measure, rate, "a second", size)
        await collector.stop()

    async def shared(self):
        collectors = [await self._start("--share", "bench") for _ in range(2)]
        lag = await self._lag_at_the_live_rate()
        for collector in collectors:
            await collector.stop()
        counts = [int(re.search(r"stopped .*stored=(\d+)", each.log)[1]) for each in collectors]
        smaller, detail = 100 * min(counts) / self.total, f"{counts[0]:,} and {counts[1]:,}"
        yield at_least(f"{self.name}, two sharing: smaller share", smaller, MIN_SHARE, "%", detail)
        yield at_most(f"{self.name}, two sharing: lag", lag, MAX_LAG, "s")

    async def count(self):
        sent, give_up_at = self.sites.readings_sent, time.monotonic() + 10
        while (found := await self.database.count("voltage")) < sent:
            if time.monotonic() > give_up_at:
                break
            await asyncio.sleep(1)  # VictoriaMetrics shows new points a little late
        size = f"{self.sites.bytes_sent / sent:.0f} bytes each"
        figure = f"{sent - found} ({sent:,} published, {size}; {found:,} in the database)"
        yield Row(f"{self.name}: lost", figure, "0", met=found == sent)

    def _spawn(self, *options):
        where = "--mqtt", self.stage.broker.url, "--influx", self.database.write_url
        return self.stage.spawn("fleet", *where, *options)

    async def _start(self, *options):
        collector = self._spawn(*options)
        await collector.logs("connected to the broker")
        return collector

    async def _lag_at_the_live_rate(self):
        """Against the schedule, so that a harness that falls behind hides nothing."""
        last_due = time.monotonic() + self.total / self.rate
        await self.sites.send_readings(self.total, self.rate)
        await self._written(self.sites.readings_sent)
        return max(0, time.monotonic() - last_due)

    async def _written(self, wanted):
        """The database's own count of the lines that it took, once it is this high."""
        written = 0
        with suppress(TimeoutError):  # the rest shows as lost
            async with asyncio.timeout(LONGEST_WAIT):
                while (written := await self.database.lines_written()) < wanted:
                    await asyncio.sleep(0.1)
        return written
