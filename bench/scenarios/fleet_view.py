"""`fleet` opens on 10,000 packs, and on 1,000, in sites of four.

The broker holds a real gateway's retained topics under many ids. The view has opened when, from
the start of the process, it has printed a table of every pack, or its page has them all. Readings
are not retained, so then each pack sends one, as it would within a minute. Memory is the peak once
the page shows them all. The CPU is with each pack sending one a minute, and the page being read.
"""

import asyncio
import re
import time
from contextlib import suppress
from pathlib import Path

import aiohttp

from bench.support.many_sites import CENTRAL_QUEUE, ManySites, record_a_gateway
from bench.support.stage import Stage
from bench.support.table import at_most, report, under
from bench.support.usage import Window
from tests.support.ports import free_port
from tests.support.waiting import PATIENCE, until

MAX_SECONDS = 5
MAX_MIB = 300
UPLINK_INTERVAL = 60
PAGE_REFRESH = 2


async def run(folder, quick):
    recording = await record_a_gateway(folder / "recording")
    for packs in [1000] if quick else [10_000, 1000]:
        async with Stage(folder / str(packs)) as stage:
            await stage.start_broker(CENTRAL_QUEUE)
            sites = await stage.enter_async_context(ManySites(stage.broker, packs, recording))
            await sites.announce()
            name = f"View of {packs:,} packs"
            yield at_most(
                f"{name}: the table opens in", await _table(stage, packs), MAX_SECONDS, "s"
            )
            async for row in _page(stage, sites, name, seconds=4 if quick else 20):
                yield row


async def _table(stage, packs):
    started = time.monotonic()
    view = stage.spawn("fleet", "--mqtt", stage.broker.url)
    await until(lambda: "first reading" in view.output, explain=lambda: view.log)
    took = time.monotonic() - started
    assert view.output.count(" waiting ") == packs
    await view.stop()
    return took


async def _page(stage, sites, name, seconds):
    packs, listen = len(sites.packs), f"127.0.0.1:{free_port()}"
    async with aiohttp.ClientSession(f"http://{listen}") as http:
        started = time.monotonic()
        view = stage.spawn("fleet", "--mqtt", stage.broker.url, "--listen", listen)
        await _shown(http, lambda page: page["conditions"] == {"waiting": packs})
        yield at_most(f"{name}: the page opens in", time.monotonic() - started, MAX_SECONDS, "s")

        await sites.send_readings(packs)
        await _shown(http, lambda page: "waiting" not in page["conditions"])
        rate = packs / UPLINK_INTERVAL
        with Window(view) as window:
            sending = asyncio.create_task(sites.send_readings(round(rate * seconds), rate))
            for _ in range(seconds // PAGE_REFRESH):
                await _shown(http, lambda page: page["packs"] == packs)
                await asyncio.sleep(PAGE_REFRESH)
            await sending
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{view.pid}/status").read_text())[1]
    yield under(f"{name}: peak memory", int(peak) / 1024, MAX_MIB, "MiB")
    yield report(f"{name}: CPU", window.percent_of_a_core, "% of a core")


async def _shown(http, where):
    async with asyncio.timeout(PATIENCE):
        while True:
            with suppress(aiohttp.ClientConnectionError):
                if where(await (await http.get("/fleet.json")).json()):
                    return
            await asyncio.sleep(0.1)
