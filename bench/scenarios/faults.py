"""Each fault lasts 30 s, in a daemon of its own with its defaults and a healthy pack beside.

CPU and the healthy pack's beat are taken during the fault, `offline` from its start, and recovery
from its end to the next reading at a subscriber. The fault is then brought back, and the daemon
stopped in the midst of it.
"""

import asyncio
import math
import time
from contextlib import suppress

from bench.scenarios import dead_addresses
from bench.support import mishaps
from bench.support.background import side_by_side
from bench.support.stage import Stage
from bench.support.table import Row, amount, at_least, at_most, under
from bench.support.tap import TappedHost
from bench.support.timing import percent_on_beat
from bench.support.usage import Window
from tests.support.rig import ROOT, simulator
from tests.support.waiting import until

# The protocol, the rig's link, and what befalls it.
FAULTS = {
    "Serial adapter unplugged": ("jk", "pty", mishaps.unplugged),
    "slcan adapter unplugged": ("topbms", "pty", mishaps.unplugged),
    "TCP converter hangs": ("jk", "tcp", mishaps.silent),
    "TCP converter closes each connection": ("jk", "tcp", mishaps.hanging_up),
    "TCP converter switched off": ("jk", "tcp", mishaps.unplugged),
    "Garbage on a pty": ("jk", "pty", mishaps.garbage),
    "Garbage on TCP": ("jk", "tcp", mishaps.garbage),
    "Garbage on slcan": ("topbms", "pty", mishaps.garbage),
    "Replies after their timeout": ("jk", "pty", mishaps.late),
}
AT_ONCE = 2
WARM_UP = 3
OFFLINE_WITHIN = 10 + 1  # the default `stale_after`, and one beat
LONGEST_RECOVERY = 60


async def run(folder, quick):
    seconds = 13 if quick else 30
    cases = [(_link_fault, name) for name in FAULTS]
    cases += [(_missing_port, "Port missing at start"), (_broker_down, "Broker down")]
    cases += [(_bus_silent, "A bus of 6 packs falls silent"), (_clean_stop, "No fault, 16 packs")]

    async def stage_case(number, case, name):
        async with Stage(folder / str(number)) as stage:
            return await case(stage, name, seconds)

    for first in range(0, len(cases), AT_ONCE):
        some = enumerate(cases[first : first + AT_ONCE], first)
        for rows in await side_by_side(stage_case(number, *case) for number, case in some):
            for row in rows:
                yield row
    async for row in dead_addresses.run(folder, quick):
        yield row


async def _link_fault(stage, name, seconds):
    protocol, link, mishap = FAULTS[name]
    await stage.add("healthy", "jk")
    await stage.add("victim", protocol, link)
    subscriber = await stage.subscribe()
    await stage.launch()
    await asyncio.sleep(WARM_UP)
    began = time.monotonic()
    async with mishap(stage.hosts["victim"]):
        window = await _watch(stage, seconds)
    recovery = await _recovery(subscriber, "victim", window.end)
    rows = [
        *_bearing(name, window, subscriber.read_at("healthy")),
        _offline(stage, name, began),
        at_most(f"{name}: recovery", recovery, 10, "s"),
    ]
    async with mishap(stage.hosts["victim"]):
        return [*rows, await _stop(stage, name)]


async def _missing_port(stage, name, seconds):
    await stage.add("healthy", "jk")
    await stage.add("victim", "jk")
    subscriber = await stage.subscribe()
    async with mishaps.unplugged(stage.hosts["victim"]):
        began = time.monotonic()
        await stage.launch(["healthy"])
        await asyncio.sleep(WARM_UP)
        window = await _watch(stage, seconds)
    recovery = await _recovery(subscriber, "victim", window.end)
    return [
        *_bearing(name, window, subscriber.read_at("healthy")),
        _offline(stage, name, began),
        at_most(f"{name}: recovery", recovery, 10, "s"),
    ]


async def _broker_down(stage, name, seconds):
    """With no subscriber to hear it, the beat is taken on the pack's wire."""
    host = TappedHost(simulator("jk"), stage.folder / "healthy")
    await stage.attach("healthy", "jk", host)
    await stage.launch()
    await asyncio.sleep(WARM_UP)
    stage.broker.stop()
    window = await _watch(stage, seconds)
    await stage.broker.start()
    recovery = await _recovery(await stage.subscribe(), "healthy", window.end)
    stage.broker.stop()
    to_wall_clock = time.time() - time.monotonic()
    return [
        *_bearing(name, window, [at + to_wall_clock for at in host.replied_at]),
        at_most(f"{name}: recovery", recovery, 10, "s"),
        await _stop(stage, name),
    ]


async def _bus_silent(stage, name, seconds):
    sims = await stage.add_bus("seplos-rs485", range(6))
    subscriber = await stage.subscribe()
    await stage.launch()
    await asyncio.sleep(WARM_UP)
    async with mishaps.silent(stage.hosts["bus"]):
        window = await _watch(stage, seconds)
    recoveries = [await _recovery(subscriber, f"p{address}", window.end) for address in sims]
    return [at_most(f"{name}: recovery of the last", max(recoveries), 10, "s")]


async def _clean_stop(stage, name, _):
    await stage.add_tcp_packs(16)
    await stage.launch()
    return [await _stop(stage, name)]


async def _watch(stage, seconds):
    with Window(stage.gateway) as window:
        await asyncio.sleep(seconds)
    return window


def _bearing(name, window, healthy_times):
    on_beat = percent_on_beat([healthy_times], window)
    yield under(f"{name}: CPU", window.percent_of_a_core, 10, "% of a core")
    yield at_least(f"{name}: a healthy pack on its beat", on_beat, 99.5, "%", window.stall)


def _offline(stage, name, began):
    heard = stage.inbox.on(f"{ROOT}/victim/availability")
    delays = [each.at - began for each in heard if each.at > began and each.raw == b"offline"]
    return at_most(f"{name}: `offline` after", min(delays, default=math.inf), OFFLINE_WITHIN, "s")


async def _recovery(subscriber, device_id, ended):
    def delays():
        pairs = zip(subscriber.read_at(device_id), subscriber.heard_at(device_id), strict=True)
        return [heard_at - ended for read_at, heard_at in pairs if read_at > ended]

    with suppress(AssertionError):
        await until(delays, LONGEST_RECOVERY)
    return min(delays(), default=math.inf)


async def _stop(stage, name):
    await asyncio.sleep(2)
    was_running, started = stage.gateway.is_running, time.monotonic()
    status = await stage.gateway.stop()
    took = time.monotonic() - started
    figure, met = f"{amount(took, 's')}, status {status}", was_running and took <= 3 and status == 0
    return Row(f"{name}: SIGTERM to exit", figure, "at most 3 s, status 0", met)
