"""Keeps one link open for the packs that share it.

Theory of operation:

1. `Bus.run` opens the link, attaches every pack's driver, and waits until the link is lost. It then
   opens a new one, with a delay that grows with the outage. Drivers outlive links.
2. Each pack has its own poller and command queue. They take the bus's `turn` for each exchange, in
   the order of asking, so a slow bus is shared fairly.
3. A pack that fails while another answers is a silent address. Its timeouts would hold up the
   others, so the `SilentAddressThrottle` limits its retries.
4. If every pack fails, the fault is probably the link's. No pack is throttled, and after the link's
   `silence_timeout` it is closed and opened again.
5. A Bluetooth link is also closed on purpose, as its `LinkDemand` says: between readings if it is
   not kept connected, and for a release. Neither is a fault, nor counts as a reconnect.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from gateway.backoff import Backoff
from gateway.config.layout import DeviceSpec, can_filters
from gateway.errors import LinkError, SendingBlocked
from gateway.links.link import Link, Tap
from gateway.log import FaultLog, log
from gateway.protocols.base.driver import Mode
from gateway.runtime.polling.demand import LinkDemand
from gateway.runtime.polling.scheduler import PollStats, SilentAddressThrottle

# A module needs a moment after a disconnection, and a phone app its chance.
MIN_REST = 1.0
_RELEASED = "the link is released to the phone app"


class Bus:
    """One link, its reconnection, and the lock by which its packs take turns."""

    def __init__(self, devices: Sequence[DeviceSpec], tap: Tap | None = None) -> None:
        self.devices = devices
        self.endpoint = devices[0].endpoint
        self.stats_by_pack: list[PollStats] = []
        self.connected = asyncio.Event()
        self.on_error: Callable[[LinkError], None] = lambda _: None
        self.turn = asyncio.Lock()
        """Held for each exchange on a polled link. It is handed on in the order of asking."""
        self.throttle = SilentAddressThrottle()
        self.demand = LinkDemand()
        self.interruptions = 0
        """How often the link was lost or released. Its packs may have changed each time."""
        self._tap = tap
        self._has_been_open = self._was_lost = False
        self._polled: set[PollStats] = set()
        """The packs that have been polled on a link that is about to rest."""
        self._link: Link | None = None
        self._opened_at = self._worked_at = 0.0
        self._backoff = Backoff()
        self._faults = FaultLog(device=self._ids)

    @property
    def is_up(self) -> bool:
        return self.demand.is_resting or bool(self._link and not self._link.lost)

    @property
    def round(self) -> float:
        """How long it took to read each answering pack once."""
        return sum(stats.turn_time for stats in self.stats_by_pack)

    def is_throttled(self, stats: PollStats) -> bool:
        """Whether this is a silent address, whose timeouts would hold up the other packs."""
        return stats.is_silent and not self._all_fail and stats.driver.mode is Mode.POLLED

    def set_devices(self, devices: Sequence[DeviceSpec]) -> None:
        """Serve these devices from now on, without closing the link."""
        self.devices = devices
        self._faults = FaultLog(device=self._ids)
        if self._link:
            self._link.set_can_filters(can_filters(devices))

    def add_pack(self, stats: PollStats) -> None:
        self.stats_by_pack.append(stats)
        if self._link:
            stats.driver.attach(self._link)

    def remove_pack(self, stats: PollStats) -> None:
        self.stats_by_pack.remove(stats)
        self._polled.discard(stats)
        if self._link:
            stats.driver.detach(self._link)

    async def run(self) -> None:
        try:
            while True:
                await self._connect_once()
                await self._unless_released(self._pause())
                if self.demand.must_let_go:
                    await self._stay_released()
        finally:
            self.demand.settle()

    async def wait_for_next_poll(self, stats: PollStats, seconds: float) -> None:
        """Sleep between two polls. A release raises `LinkError`, so that a poll follows its end.

        A link that is not kept connected rests between any two polls of one pack, however short
        the update interval is, or it would never be free for the others.
        """
        demand = self.demand
        if self.endpoint.kind != "ble":
            await asyncio.sleep(seconds)
        elif await demand.wait_until(lambda: demand.has_let_go, seconds):
            raise LinkError(_RELEASED)
        elif stats in self._polled:
            await demand.wait_until(lambda: stats not in self._polled)

    def note_reading(self, stats: PollStats, took: float) -> None:
        stats.note_reading(took)
        self._note_poll(stats)
        self._worked_at = time.monotonic()
        self._backoff.reset()
        self._faults.ended("the link works again")

    def note_failure(self, stats: PollStats, took: float, error: Exception) -> None:
        stats.note_failure(took, self._worked_at)
        self._note_poll(stats)
        if isinstance(error, SendingBlocked):
            self._opened_at = time.monotonic()  # the link works: it carries the others' traffic
            return
        if self.is_throttled(stats):
            self.throttle.note_failure(took)
        since = max(self._opened_at, *(each.failing_since for each in self.stats_by_pack))
        if self._link and self._all_fail and time.monotonic() - since > self._link.silence_timeout:
            self._link.fail(f"no reading comes from {self.endpoint.target}, so it is opened anew")

    @property
    def _ids(self) -> str:
        return ",".join(device.id for device in self.devices)

    @property
    def _all_fail(self) -> bool:
        return all(stats.failures for stats in self.stats_by_pack)

    def _note_poll(self, stats: PollStats) -> None:
        if self._link and not self.endpoint.keep_connected:
            self._polled.add(stats)

    async def _connect_once(self) -> None:
        link = self.devices[0].family.link(self.endpoint, [d.bus_address for d in self.devices])
        link.tap = self._tap
        try:
            await self._unless_released(self._hold(link))
        except LinkError as error:
            self._report(error)
        except Exception as bug:  # noqa: BLE001 - logged with its traceback, then tried again
            self._report(LinkError(f"{self.endpoint} failed: {bug!r}"), bug)
        finally:
            self._link = None
            self._polled.clear()
            self.demand.notify()
            if not self.demand.is_resting:
                self.connected.clear()
            await link.close()

    async def _hold(self, link: Link) -> None:
        """Open the link, and return when it may rest. Raises `LinkError` when it is lost."""
        await link.open()
        link.set_can_filters(can_filters(self.devices))  # they may have changed meanwhile
        self._attach_drivers(link)
        if self.endpoint.keep_connected:
            await link.wait_lost()
        else:
            await _first_of(link.wait_lost(), self.demand.rest_when_unused())
        if not self.demand.is_resting:
            raise link.lost or LinkError("the link was lost")

    async def _pause(self) -> None:
        if self.demand.is_resting:
            await asyncio.sleep(MIN_REST)
            await self.demand.wait_until_used()
        else:
            await asyncio.sleep(self._backoff.next_delay())

    async def _unless_released(self, work: Coroutine[Any, Any, None]) -> None:
        if self.endpoint.kind == "ble":
            await _first_of(work, self.demand.wait_until(lambda: self.demand.must_let_go))
        else:
            await work

    async def _stay_released(self) -> None:
        log.info(_RELEASED, device=self._ids)
        self.connected.clear()
        healths = [stats.driver.health for stats in self.stats_by_pack]
        errors = [health.last_error for health in healths]
        for health in healths:
            health.last_error = _RELEASED
        await self.demand.wait_out_release()
        for health, error in zip(healths, errors, strict=True):
            health.last_error = error
        self._backoff.reset()
        self.interruptions += 1
        log.info("the release has ended", device=self._ids)

    def _attach_drivers(self, link: Link) -> None:
        self._link, self._opened_at = link, time.monotonic()
        for stats in self.stats_by_pack:
            stats.turn_time = 0
            stats.driver.attach(link)
            stats.driver.health.signal_strength = link.signal_strength
            if self._was_lost:
                stats.driver.health.reconnects += 1
        if self._was_lost:
            self.interruptions += 1
        self._has_been_open, self._was_lost = True, False
        self.demand.end_rest()
        self.connected.set()

    def _report(self, error: LinkError, bug: Exception | None = None) -> None:
        self._was_lost = self._has_been_open
        self.demand.end_rest()
        self._faults.report(str(error), bug=bug)
        for stats in self.stats_by_pack:
            if not (self._link and stats.failures):  # else its own error says more
                stats.driver.health.last_error = str(error)
        self.on_error(error)


async def _first_of(*work: Coroutine[Any, Any, object]) -> None:
    """Run these until one ends, and raise what it raised. The others have ended on return."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
