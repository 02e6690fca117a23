"""Wires the site to its outputs."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from typing import Any

from gateway import __version__
from gateway.config import Config
from gateway.config.layout import DeviceSpec, group_by_link
from gateway.daemon import systemd
from gateway.links.link import Tap
from gateway.log import FaultLog, log
from gateway.outputs.health import GatewayHealth
from gateway.outputs.homeassistant.output import HomeAssistant
from gateway.outputs.homeassistant.removal import DiscoveryRemover
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.outputs.mqtt.cleanup import StaleTopicCleaner
from gateway.outputs.mqtt.client import BrokerClient
from gateway.outputs.mqtt.commands import CommandTopics
from gateway.outputs.mqtt.publisher import Publisher
from gateway.runtime.site import Site
from gateway.store import Store

_HEAD_START = 0.5
_SIGN_OFF_TIME = 0.8
_STOPPING_TIME = 2.2


class Daemon:
    """The site, its outputs and the state file, started and stopped together."""

    def __init__(
        self, config: Config, tap: Callable[[Sequence[DeviceSpec]], Tap] | None = None
    ) -> None:
        self._config = config
        self._store = Store(config.gateway.state_file)
        self.site = site = Site(group_by_link(config), config.banks, self._store, tap)
        self._broker = broker = BrokerClient(config)
        self._buffer = OutageBuffer(broker, self._store, config.buffer)
        self.health = GatewayHealth(
            config.gateway.id, site.batteries, broker, self._buffer, self._store
        )
        self._faults = FaultLog()
        cleaner = StaleTopicCleaner(broker, site.batteries)
        outputs: list[StaleTopicCleaner | HomeAssistant | Publisher] = [cleaner]
        if config.homeassistant.enabled:
            outputs.append(HomeAssistant(config, broker, site.batteries, cleaner))
        else:
            broker.listeners.append(DiscoveryRemover(config, broker))
        outputs.append(Publisher(self.health))
        site.outputs.members += outputs
        broker.listeners += [*outputs, self._buffer]
        CommandTopics(broker, site.submit, site.refuse)

    async def run(self) -> None:
        """Run until cancelled. Then save the counters, close the links and publish `offline`."""
        asyncio.get_running_loop().set_exception_handler(self._on_stray_exception)
        async with AsyncExitStack() as stack:
            stack.enter_context(self.site.locked())
            await self._store.open()
            await self.site.meters.load()
            await self._buffer.load()
            if listen := self._config.web.listen:
                from gateway.web import serve  # aiohttp costs 11 MiB

                await stack.enter_async_context(
                    serve(listen, self.health, self.site.outputs.members)
                )
            log.info(f"bms-gateway {__version__} started", devices=",".join(self.site.batteries))
            await self._work()

    async def _work(self) -> None:
        broker = asyncio.create_task(self._broker.run())
        site = asyncio.create_task(self._run_site())
        savers = [
            asyncio.create_task(self._buffer.run()),
            asyncio.create_task(self.site.meters.run(self._config.gateway.save_interval)),
        ]
        watchdog = asyncio.create_task(systemd.feed_watchdog())
        systemd.notify("READY=1")
        try:
            ended, _ = await asyncio.wait([broker, site, *savers], return_when="FIRST_COMPLETED")
            ended.pop().result()  # none of them ends but by a bug
        finally:
            systemd.notify("STOPPING=1")
            for task in site, watchdog, *savers:
                task.cancel()
            saving = asyncio.create_task(self.site.meters.save())
            signing_off = asyncio.create_task(self._sign_off(site, broker))
            await asyncio.wait([site, saving, signing_off], timeout=_STOPPING_TIME)
            await asyncio.wait([asyncio.create_task(self._store.close())], timeout=0.2)
            log.info("stopped")

    async def _run_site(self) -> None:
        # A broker that is there answers in a moment, and the first readings then go out live.
        await self._broker.wait_for_first_attempt(_HEAD_START)
        await self.site.run()

    async def _sign_off(self, site: "asyncio.Task[None]", broker: "asyncio.Task[None]") -> None:
        await asyncio.wait([site], timeout=0.1)  # commands under way give their results
        await self._broker.sign_off(_SIGN_OFF_TIME)
        broker.cancel()
        await asyncio.wait([broker])
        await self._buffer.save()

    def _on_stray_exception(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if isinstance(error, OSError) and "transport" in context:
            return  # the link reports its own loss
        self._faults.report(context["message"], kind=type(error).__name__, bug=error)
