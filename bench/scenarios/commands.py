"""From publishing a command for a JK pack to its confirmed result, at random points of the beat.

The pack's wire is tapped. What is taken off is the time that the pack spent replying, to polls
too, and the 100 ms of quiet that JK requires before each frame.
"""

import asyncio
import random
import time
from itertools import cycle, islice, pairwise
from statistics import median

from bench.support.stage import Stage
from bench.support.table import at_most
from bench.support.tap import TappedHost
from tests.support.rig import ROOT, simulator

REQUIRED_GAP = 0.1
REPLY_TIME = 0.025  # a table of registers at 115200 baud
COMMANDS = {
    "a switch": ("balancing", [False, True]),
    "a setting, with its backup": ("cell_overvoltage_protection", [3.55, 3.6]),
}


async def run(folder, quick):
    pauses = random.Random(0)
    async with Stage(folder) as stage:
        sim = simulator("jk")
        sim.delay = REPLY_TIME
        host = TappedHost(sim, folder / "pack")
        await stage.attach("pack", "jk", host, allow=["switches", "settings"], chemistry="lfp")
        await stage.launch()
        inbox = await stage.listen(f"{ROOT}/pack/result")
        await asyncio.sleep(2)
        for kind, (name, values) in COMMANDS.items():
            spans = []
            for value in islice(cycle(values), 4 if quick else 20):
                await asyncio.sleep(pauses.uniform(0.1, 0.7))
                spans.append(await _carry_out(inbox, sim, name, value))
            overheads = [1000 * _overhead(host.traffic, *span) for span in spans]
            whole = 1000 * median(end - start for start, end in spans)
            detail = f"median {median(overheads):.1f}, of {whole:.0f} ms in all"
            measure = f"Command overhead, {kind}, worst of {len(spans)}"
            yield at_most(measure, max(overheads), 50, "ms", detail)


async def _carry_out(inbox, sim, name, value):
    """When the command was sent, and when its result came."""
    topic, writes = f"{ROOT}/pack/result", len(sim.written)
    coming, sent_at = inbox.next(topic), time.monotonic()
    await inbox.publish(f"{ROOT}/pack/set/{name}", {"value": value})
    result = await coming
    if result["status"] != "ok" or len(sim.written) == writes:
        raise RuntimeError(f"the command was not written and confirmed: {result}")
    return sent_at, inbox.on(topic)[-1].at


def _overhead(traffic, start, end):
    excused = 0
    for before, frame in pairwise(traffic):
        if start < frame.at < end:
            earliest = frame.at if frame.is_reply else min(frame.at, before.at + REQUIRED_GAP)
            excused += max(0, earliest - max(start, before.at))
    return end - start - excused
