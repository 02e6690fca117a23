"""The runtime in the test's own process, with no broker."""

import asyncio
import itertools

from gateway.config import parse_config
from gateway.control.inventory import Inventory
from gateway.model.battery import Output
from gateway.model.command import Command
from gateway.store import Store
from tests.support.waiting import until


class RunningSite(Output):
    def __init__(self, config):
        self.store = Store(config.gateway.state_file)
        self.inventory = Inventory(config, self.store)
        self.site = self.inventory.site
        self.site.outputs.members.append(self)
        self.batteries = self.site.batteries
        self.readings = {battery_id: [] for battery_id in self.batteries}
        self.results, self.records, self.events = [], [], []
        self._ids = itertools.count()
        self._task = asyncio.create_task(self.site.run())

    @classmethod
    async def start(cls, rig, *, wait=True):
        running = cls(parse_config(rig.config))
        rig.push_async_callback(running.stop)
        if wait:
            packs = [battery for battery in running.batteries.values() if battery.link]
            await until(lambda: all(pack.settings for pack in packs))
        return running

    async def stop(self):
        if not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task])
            self.site.locks.keep_only([])
            await self.store.close()

    def on_reading(self, battery, reading):
        self.readings.setdefault(battery.id, []).append(reading)

    def on_event(self, battery, event):
        self.events.append((battery.id, event.type, event.name))

    def on_history(self, battery, record, origin):
        self.records.append(record)

    def on_result(self, device_id, result):
        self.results.append(result)

    async def more_readings(self, battery_id, count=1):
        wanted = len(self.readings.setdefault(battery_id, [])) + count
        await until(lambda: len(self.readings[battery_id]) >= wanted)
        return self.readings[battery_id][-1]

    async def send(self, values, device_id="pack", **options):
        """The results by name."""
        command = Command(values, next(self._ids), **options)
        self.site.submit(device_id, command)

        def results():
            return {result.command: result for result in self.results if result.id == command.id}

        await until(lambda: len(results()) == len(values))
        return results()

    async def set(self, name, value, **options):
        return (await self.send({name: value}, **options))[name]

    async def ask(self, query, device_id="pack"):
        return (await self.send({query: None}, device_id, query=query))[query]
