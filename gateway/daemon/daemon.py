"""Wires the site to its outputs."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any

from gateway import __version__
from gateway.config import Config
from gateway.config.loading import require_devices
from gateway.control.inventory import Inventory
from gateway.daemon import systemd
from gateway.daemon.tool_access import serve_tools
from gateway.log import FaultLog, log
from gateway.outputs.health import GatewayHealth
from gateway.outputs.mqtt.client import BrokerLocator
from gateway.outputs.mqtt.destination import SiteAccess, make_destinations
from gateway.runtime.incidents.recorder import IncidentRecorder
from gateway.runtime.site import TapFactory
from gateway.store import Store

_HEAD_START = 0.5
_LAST_RESULTS_TIMEOUT = 0.1  # for commands under way to give their results
_STOP_TIMEOUT = 2.1


class Daemon:
    """The site, its outputs and the state file, started and stopped together."""

    def __init__(
        self,
        config: Config,
        tap: TapFactory | None = None,
        locate_broker: BrokerLocator | None = None,
    ) -> None:
        """`config` lacks what was added on the page, which the inventory reads."""
        self._config = config
        self._store = Store(config.gateway.state_file)
        self.inventory = Inventory(config, self._store, tap)
        require_devices(self.inventory.config)
        self.site = site = self.inventory.site
        self.health = GatewayHealth(config.gateway.id, site.batteries, self._store)
        access = SiteAccess(
            store=self._store,
            batteries=site.batteries,
            meters=site.meters,
            health=self.health.as_payload,
            submit=site.submit,
            refuse=site.refuse,
        )
        self._destinations = make_destinations(config, access, locate_broker)
        for destination in self._destinations:
            self.health.destinations.append(destination)
            site.outputs.members += destination.outputs
        self._incidents = IncidentRecorder(self._store, site.outputs)
        site.outputs.members.append(self._incidents)
        self._faults = FaultLog()

    async def run(self) -> None:
        """Run until cancelled. Then save the counters, close the links and publish `offline`."""
        asyncio.get_running_loop().set_exception_handler(self._on_stray_exception)
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(serve_tools(self.inventory, self._destinations))
            stack.enter_context(self.site.locked())
            await self._store.open()
            await self.site.meters.load()
            for destination in self._destinations:
                await destination.buffer.load()
            await self._incidents.load()
            if listen := self._config.web.listen:
                from gateway.web import Management, serve  # aiohttp costs 11 MiB

                web = self._config.web
                management = Management(web, self.inventory) if web.can_manage else None
                await stack.enter_async_context(
                    serve(listen, self.health, self.site.outputs.members, management)
                )
            log.info(f"bms-gateway {__version__} started", devices=",".join(self.site.batteries))
            await self._work()

    async def _work(self) -> None:
        destinations = [asyncio.create_task(each.run()) for each in self._destinations]
        site = asyncio.create_task(self._run_site())
        savers = [
            asyncio.create_task(self.site.meters.run(self._config.gateway.save_interval)),
            asyncio.create_task(self.site.cells.run()),
            asyncio.create_task(self._incidents.run()),
        ]
        watchdog = asyncio.create_task(systemd.feed_watchdog())
        systemd.notify("READY=1")
        try:
            tasks = [*destinations, site, *savers]
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()  # only a bug ends one of them
        finally:
            systemd.notify("STOPPING=1")
            for task in site, *savers, watchdog:
                task.cancel()
            self._incidents.finish_all()
            saving = asyncio.create_task(self._save())
            await asyncio.wait([site], timeout=_LAST_RESULTS_TIMEOUT)
            for task in destinations:
                task.cancel()
            await asyncio.wait([site, saving, *destinations], timeout=_STOP_TIMEOUT)
            await asyncio.wait([asyncio.create_task(self._store.close())], timeout=0.2)
            log.info("stopped")

    async def _save(self) -> None:
        await self.site.meters.save()
        await self._incidents.save()
        await self.inventory.close()
        await self.site.cells.save_if_possible()

    async def _run_site(self) -> None:
        # A broker that is there answers in a moment, and the first readings then go out live.
        clients = (destination.client for destination in self._destinations)
        await asyncio.gather(*(client.wait_for_first_attempt(_HEAD_START) for client in clients))
        await self.site.run()

    def _on_stray_exception(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if isinstance(error, OSError) and "transport" in context:
            return  # the link reports its own loss
        self._faults.report(context["message"], kind=type(error).__name__, bug=error)
