"""Control of one pack with no daemon: it is run just as the daemon would, but with no broker."""

import asyncio
import time
from collections.abc import Collection
from contextlib import AsyncExitStack, suppress
from typing import Self

from gateway.config.layout import DeviceSpec
from gateway.control.control import Control
from gateway.errors import DeviceError, StoreError
from gateway.model import Reading
from gateway.model.command import Origin
from gateway.model.identity import PackIdentity
from gateway.runtime.site import Site
from gateway.store import Store

MAX_FAILED_POLLS = 3
FIRST_READING_TIMEOUT = 5.0


class StandaloneControl(Control):
    """Runs a site of its own. The link is opened at first need, and closed with the block."""

    def __init__(
        self, device: DeviceSpec, store: Store, origin: Origin, configured: Collection[str] = ()
    ) -> None:
        """`configured` are the ids in the configuration. A device given by options has none."""
        super().__init__(Site([[device]], {}, store, configured=configured), device, store, origin)
        self._resources = AsyncExitStack()
        self._opened_at: float | None = None
        self._poller = self._site.pollers[device.id]
        self._poller.on_failure = self._on_failed_poll
        self._site.sessions[device.id].identity.asks_first = True
        self._site.pipelines[device.id].on_withheld = lambda why: self._offer(DeviceError(why))
        self._site.buses[0].on_error = self._offer
        self._site.outputs.members.append(self)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._resources.aclose()
        if self._opened_at is not None:
            with suppress(StoreError):
                await self._site.packs.save()
            await self._site.cells.save_if_possible()
        await self._store.close()

    async def next_reading(self) -> Reading:
        if self._opened_at is None:
            self._opened_at = time.monotonic()
            self._resources.enter_context(self._site.locked())
            running = asyncio.create_task(self._site.run())
            self._resources.push_async_callback(asyncio.wait, [running])
            self._resources.callback(running.cancel)
        return await super().next_reading()

    async def adopt(self) -> PackIdentity:
        with suppress(DeviceError):  # the pack may be withheld
            await self._connect()
        return await super().adopt()

    async def _connect(self) -> None:
        if self._opened_at is None:
            await self.next_reading()

    def _on_failed_poll(self) -> None:
        is_late = time.monotonic() - (self._opened_at or 0) > FIRST_READING_TIMEOUT
        is_wired = self.device.endpoint.kind != "ble"
        allowed = MAX_FAILED_POLLS - 1 if is_late and is_wired else MAX_FAILED_POLLS
        if self._poller.failures >= allowed:
            self._offer(DeviceError(self.battery.health.last_error))
