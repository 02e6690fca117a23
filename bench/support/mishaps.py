"""What can befall a simulated pack's link. Each lasts for an `async with` block."""

import random
from contextlib import asynccontextmanager

from bench.support.background import repeating
from gateway.simulation.wire import LATE_BY


@asynccontextmanager
async def unplugged(host):
    host.unplug()
    yield
    await host.plug_in()


@asynccontextmanager
async def silent(host):
    for sim in host.simulators:
        sim.silent = True
    yield
    for sim in host.simulators:
        sim.silent = False


@asynccontextmanager
async def late(host):
    [sim] = host.simulators
    sim.delay = LATE_BY
    yield
    sim.delay = 0


@asynccontextmanager
async def hanging_up(host):
    async with silent(host), repeating(host.hang_up, every=0.005):
        yield


@asynccontextmanager
async def garbage(host):
    """Far faster than any real line: the buffers are topped up every millisecond."""
    noise = random.Random(0)
    async with silent(host), repeating(lambda: host.send(noise.randbytes(16384)), every=0.001):
        yield
