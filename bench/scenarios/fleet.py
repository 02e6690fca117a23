"""Fifty gateways, each a real process with 16 JK packs and its defaults, share one Mosquitto.

A gateway's `health` says how many readings it has taken, and comes in order with them. From its
first `health` to its last, a subscriber must have got exactly as many.
"""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from bench.support.stage import Stage
from bench.support.subscriber import Subscriber
from bench.support.table import Row, report
from bench.support.timing import percent_on_beat
from bench.support.usage import Window
from tests.support.waiting import until

PACKS = 16


class Balance(NamedTuple):
    read: int
    received: int


class Auditor(Subscriber):
    def __init__(self, port):
        super().__init__(port)
        self.balances = defaultdict(list)

    def on_health(self, root, health):
        devices = health["devices"]
        read = sum(device["readings"] for device in devices.values())
        received = sum(len(self.read_at(device_id, root=root)) for device_id in devices)
        self.balances[root].append(Balance(read, received))


async def run(folder, quick):
    count = 3 if quick else 50
    async with Stage(folder) as centre:
        auditor = await centre.subscribe(Auditor)
        sites = {f"bms/site{n}": await _start_site(centre, auditor, n) for n in range(count)}
        await asyncio.sleep(5)
        # Until each gateway has reported once more with the whole fleet at work.
        reports = {root: len(auditor.balances[root]) for root in sites}
        with Window(*(site.gateway for site in sites.values())) as window:
            await until(lambda: all(len(auditor.balances[r]) > reports[r] for r in sites), 150)
        await asyncio.sleep(0.5)  # for the readings still on their way

    balances = auditor.balances.values()
    read = sum(each[-1].read - each[0].read for each in balances)
    received = sum(each[-1].received - each[0].received for each in balances)
    name = f"Fleet of {count} gateway processes, {PACKS} packs each"
    figure = f"{read - received} ({read:,} read, {received:,} received)"
    yield Row(f"{name}: readings lost", figure, "0", met=0 < read == received)
    series = [auditor.read_at(each, root=root) for root in sites for each in sites[root].hosts]
    on_beat = percent_on_beat(series, window)
    yield report(f"{name}: readings on their beat", on_beat, "%", window.stall)
    yield report(f"{name}: CPU per gateway", window.percent_of_a_core / count, "% of a core")


async def _start_site(centre, auditor, number):
    gateway_id = f"site{number}"
    site = await centre.enter_async_context(Stage(centre.folder / gateway_id))
    site.broker = centre.broker
    site.config["mqtt"]["url"] = centre.broker.url
    site.config["gateway"]["id"] = gateway_id
    await site.add_tcp_packs(PACKS)
    gateway = await site.start(wait=False)
    await until(lambda: auditor.balances[f"bms/{gateway_id}"], explain=lambda: gateway.log)
    return site
