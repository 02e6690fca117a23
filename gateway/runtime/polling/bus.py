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
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from gateway.backoff import Backoff
from gateway.config.layout import DeviceSpec
from gateway.errors import LinkError, SendingBlocked
from gateway.links.link import Link, Tap
from gateway.links.lock import device_lock
from gateway.log import FaultLog
from gateway.protocols.base.driver import Mode
from gateway.runtime.polling.scheduler import PollStats, SilentAddressThrottle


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
        self._tap = tap
        self._link: Link | None = None
        self._opened_at = self._worked_at = 0.0
        self._backoff = Backoff()
        self._faults = FaultLog(device=",".join(device.id for device in devices))

    @property
    def is_up(self) -> bool:
        return bool(self._link and not self._link.lost)

    @property
    def round(self) -> float:
        """How long it took to read each answering pack once."""
        return sum(stats.turn_time for stats in self.stats_by_pack)

    def is_throttled(self, stats: PollStats) -> bool:
        """Whether this is a silent address, whose timeouts would hold up the other packs."""
        return stats.is_silent and not self._all_fail and stats.driver.mode is Mode.POLLED

    def lock_devices(self, locks: ExitStack) -> None:
        """Hold the devices until `locks` is closed, or raise `DeviceHeld`."""
        endpoint = self.endpoint
        filters = [each for d in self.devices for each in d.family.can_filters(d.bus_address)]
        for name in endpoint.lock_names(filters):
            locks.enter_context(device_lock(name, endpoint.target))
        if endpoint.identity != endpoint.name:
            with device_lock(endpoint.identity, endpoint.target):
                pass  # the link holds this one whenever it is open

    async def run(self) -> None:
        is_first = True
        while True:
            link = self.devices[0].family.link(self.endpoint, [d.bus_address for d in self.devices])
            link.tap = self._tap
            try:
                await link.open()
                self._attach_drivers(link, is_first=is_first)
                is_first = False
                await link.wait_lost()
                self._report(link.lost or LinkError("the link was lost"))
            except LinkError as error:
                self._report(error)
            except Exception as bug:  # noqa: BLE001 - logged with its traceback, then tried again
                self._report(LinkError(f"{self.endpoint} failed: {bug!r}"), bug)
            finally:
                self._link = None
                self.connected.clear()
                await link.close()
            await asyncio.sleep(self._backoff.next_delay())

    def note_reading(self, stats: PollStats, took: float) -> None:
        stats.note_reading(took)
        self._worked_at = time.monotonic()
        self._backoff.reset()
        self._faults.ended("the link works again")

    def note_failure(self, stats: PollStats, took: float, error: Exception) -> None:
        stats.note_failure(took, self._worked_at)
        if isinstance(error, SendingBlocked):
            self._opened_at = time.monotonic()  # the link works: it carries the others' traffic
            return
        if self.is_throttled(stats):
            self.throttle.note_failure(took)
        since = max(self._opened_at, *(each.failing_since for each in self.stats_by_pack))
        if self._link and self._all_fail and time.monotonic() - since > self._link.silence_timeout:
            self._link.fail(f"no reading comes from {self.endpoint.target}, so it is opened anew")

    @property
    def _all_fail(self) -> bool:
        return all(stats.failures for stats in self.stats_by_pack)

    def _attach_drivers(self, link: Link, *, is_first: bool) -> None:
        self._link, self._opened_at = link, time.monotonic()
        for stats in self.stats_by_pack:
            stats.turn_time = 0
            stats.driver.attach(link)
            if not is_first:
                stats.driver.health.reconnects += 1
        self.connected.set()

    def _report(self, error: LinkError, bug: Exception | None = None) -> None:
        self._faults.report(str(error), bug=bug)
        for stats in self.stats_by_pack:
            if not (self._link and stats.failures):  # else its own error says more
                stats.driver.health.last_error = str(error)
        self.on_error(error)
