"""1,000 reconnects on each type of link, 1,000 devices added and removed on the page, and a million
readings, each in a daemon of its own.

Descriptors, threads, asyncio tasks and memory are taken after a warm-up of at least 160 s, and
again at the end. The reconnects are spread over many links, each broken again once it has given
a reading; the daemon's own counters say how much was done.
"""

import asyncio
import json
import os
import signal
import time
from itertools import pairwise

import aiohttp
import psutil

from bench.programs import command_for
from bench.support.background import side_by_side
from bench.support.stage import Stage
from bench.support.table import Row, at_least, at_most
from bench.support.usage import resident_mib
from tests.support.ports import free_port
from tests.support.waiting import until

# The protocol, the rig's link, and how many of them one daemon gets.
LINKS = {
    "serial": ("jk", "pty", 10),
    "tcp": ("jk", "tcp", 10),
    "can (slcan)": ("topbms", "pty", 25),  # python-can sleeps 2 s on each opening
    "ble (BlueZ stand-in)": ("seplos-ble", "ble", 10),
}
CHANGING = "p2", "p3", "own-port", "converter"
THREAD_POOL = min(32, os.cpu_count() + 4)  # asyncio's own, which fills on demand
FLAT = {"descriptors": 0, "threads": THREAD_POOL, "tasks": 0, "memory in MiB": 2}
LONGEST_READING_SOAK = 1500
INCIDENT_BUFFER_FILLS_IN = 160


async def run(folder, quick):
    reconnects, readings = (50, 30_000) if quick else (1000, 1_000_000)
    soaks = [_reconnect(folder / str(n), name, reconnects) for n, name in enumerate(LINKS)]
    soaks.append(_add_and_remove(folder / "devices", reconnects))
    for rows in [*await side_by_side(soaks), await _read(folder / "readings", readings)]:
        for row in rows:
            yield row


async def _reconnect(folder, name, wanted):
    protocol, link, count = LINKS[name]
    async with Stage(folder) as stage:
        for number in range(count):
            sim = await stage.add(f"pack{number}", protocol, link, interval=0.3)
            sim.period = sim.period and 0.3
        subscriber = await stage.subscribe()
        gateway = await stage.launch(command=command_for("counting_gateway"))

        async def break_link(device_id, times):
            readings = subscriber.read_at(device_id)
            for _ in range(times):
                stage.hosts[device_id].hang_up()
                # One reading may have been on its way, so only a second proves the new link.
                enough = len(readings) + 2
                await until(lambda n=enough: len(readings) >= n, 90, explain=lambda: gateway.log)

        async def stock_after(reconnects):
            times = -(-reconnects // count)
            await side_by_side(break_link(device_id, times) for device_id in stage.hosts)
            return await _take_stock(gateway)

        start, end = await _warm_up(stock_after, wanted), await stock_after(wanted)
    return _compare(f"Soak, {name}", "reconnects", wanted, start, end)


async def _add_and_remove(folder, wanted):
    """Two of the devices have a link of their own, and two share the wire of a pack that stays."""
    async with Stage(folder) as stage:
        await stage.add_bus("bwbm", [1, 2, 3])
        await stage.add("own-port", "jk")
        await stage.add("converter", "jk", "tcp")
        changing = {each: stage.config["devices"].pop(each) for each in CHANGING}
        listen = f"127.0.0.1:{free_port()}"
        stage.config["web"] = {"listen": listen, "ingress_peer": "127.0.0.1"}
        subscriber = await stage.subscribe()
        gateway = await stage.launch(command=command_for("counting_gateway"))
        page = await stage.enter_async_context(aiohttp.ClientSession(f"http://{listen}"))
        token = (await (await page.get("/api/session")).json())["token"]
        page.headers.update({"X-CSRF-Token": token, "Origin": f"http://{listen}"})
        done = 0

        async def add_and_remove(device_id, times):
            nonlocal done
            readings, entry = subscriber.read_at(device_id), {"id": device_id}
            for _ in range(times):
                before, body = len(readings), entry | {"keys": changing[device_id]}
                await page.post("/api/devices", json=body, raise_for_status=True)
                await until(lambda n=before: len(readings) > n, 90, explain=lambda: gateway.log)
                await page.delete(f"/api/devices/{device_id}", raise_for_status=True)
                done += 1

        async def stock_after(changes):
            await side_by_side(
                add_and_remove(each, -(-changes // len(changing))) for each in changing
            )
            return await _take_stock(gateway) | {"devices added and removed": done}

        start, end = await _warm_up(stock_after, wanted), await stock_after(wanted)
        name, work = "Soak, the page", "devices added and removed"
        gaps = (later - earlier for earlier, later in pairwise(subscriber.read_at("p1")))
        gap = at_most(f"{name}: the longest gap of the pack that stays", max(gaps), 3, "s")
    return [*_compare(name, work, wanted, start, end), gap]


async def _read(folder, wanted):
    async with Stage(folder) as stage:
        await stage.add_tcp_packs(160, "bwbm", interval=0.06)  # the family with the shortest gap
        gateway = await stage.launch(command=command_for("counting_gateway"))

        async def stock_after(more):
            readings = (await _ask_for_counts(gateway))["readings"] + more
            for _ in range(LONGEST_READING_SOAK):
                if (await _ask_for_counts(gateway))["readings"] >= readings:
                    break
                await asyncio.sleep(1)
            return await _take_stock(gateway)

        start, end = await _warm_up(stock_after, wanted), await stock_after(wanted)
    return _compare("Soak, 160 TCP packs", "readings", wanted, start, end)


async def _warm_up(stock_after, wanted):
    """Work in tenths, until the readings that are kept for an incident have stopped growing."""
    filled_at = time.monotonic() + INCIDENT_BUFFER_FILLS_IN
    stock = await stock_after(wanted // 10)
    while time.monotonic() < filled_at:
        stock = await stock_after(wanted // 10)
    return stock


async def _ask_for_counts(gateway):
    lines = gateway.output.count("\n")
    if not gateway.is_running:
        raise RuntimeError(f"the gateway has ended\n{gateway.log}")
    os.kill(gateway.pid, signal.SIGUSR1)
    await until(lambda: gateway.output.count("\n") > lines, explain=lambda: gateway.log)
    return json.loads(gateway.output.splitlines()[-1])


async def _take_stock(gateway):
    """The least of several looks, since a poll or a save under way holds a little more."""
    process, looks = psutil.Process(gateway.pid), []
    for _ in range(10):
        await asyncio.sleep(0.2)
        held = {
            "descriptors": process.num_fds(),
            "threads": process.num_threads(),
            "memory in MiB": resident_mib(gateway),
        }
        looks.append(held | await _ask_for_counts(gateway))
    return {name: min(look[name] for look in looks) for name in looks[0]}


def _compare(name, work, wanted, start, end):
    rows = [at_least(f"{name}: {work}", end[work] - start[work], wanted)]
    for what, leeway in FLAT.items():
        figure = f"{start[what]:.4g} to {end[what]:.4g}"
        target = f"at most {leeway} more" if leeway else "no more"
        rows.append(Row(f"{name}: {what}", figure, target, end[what] - start[what] <= leeway))
    return rows
