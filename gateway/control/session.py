"""One pack, run just as the daemon would run it, but with no broker."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from gateway.config.layout import DeviceSpec
from gateway.errors import DeviceError, GatewayError
from gateway.model import Reading
from gateway.model.battery import Battery, Output
from gateway.model.command import Command, Query, Result, Status
from gateway.model.reading import HistoryRecord
from gateway.runtime.site import Site
from gateway.store import Store

_FAILURES_BEFORE_GIVING_UP = 3
FIRST_READING_TIMEOUT = 5.0


class Session(Output):
    def __init__(self, site: Site, device: DeviceSpec) -> None:
        self.battery = site.batteries[device.id]
        self.on_record: Callable[[HistoryRecord], None] = lambda _: None
        self._site = site
        self._readings: asyncio.Queue[Reading | GatewayError] = asyncio.Queue(1)
        self._results: asyncio.Queue[Result] = asyncio.Queue()
        self._opened_at = time.monotonic()
        self._poller = site.pollers[device.id]
        self._poller.on_failure = self._on_failed_poll
        site.buses[0].on_error = self._offer
        site.outputs.members.append(self)

    async def next_reading(self) -> Reading:
        """Raises what keeps it from coming."""
        if isinstance(news := await self._readings.get(), GatewayError):
            raise news
        return news

    async def execute(self, command: Command) -> AsyncIterator[Result]:
        self._site.submit(self.battery.id, command)
        for _ in command.values:
            yield await self._results.get()

    async def query(self, query: Query) -> None:
        async for result in self.execute(Command({query: None}, query=query)):
            if result.status is not Status.OK:
                raise DeviceError(result.error)

    def on_reading(self, battery: Battery, reading: Reading) -> None:
        if battery is self.battery:
            self._offer(reading)

    def on_history(self, battery: Battery, record: HistoryRecord) -> None:
        self.on_record(record)

    def on_result(self, device_id: str, result: Result) -> None:
        self._results.put_nowait(result)

    def _on_failed_poll(self) -> None:
        is_late = time.monotonic() - self._opened_at > FIRST_READING_TIMEOUT
        is_wired = not (self.battery.link or "").startswith("ble")
        allowed = _FAILURES_BEFORE_GIVING_UP - (1 if is_late and is_wired else 0)
        if self._poller.failures >= allowed:
            self._offer(DeviceError(self.battery.health.last_error))

    def _offer(self, news: Reading | GatewayError) -> None:
        if self._readings.full():
            self._readings.get_nowait()
        self._readings.put_nowait(news)


@asynccontextmanager
async def open_session(device: DeviceSpec, store: Store) -> AsyncIterator[Session]:
    """The store is touched only if a write needs a backup."""
    site = Site([[device]], {}, store)
    with site.locked():
        running = asyncio.create_task(site.run())
        try:
            yield Session(site, device)
        finally:
            running.cancel()
            await asyncio.wait([running])
            await store.close()
