"""Keeps one link open for the packs that are on it."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from gateway.backoff import Backoff
from gateway.config.layout import Device
from gateway.errors import LinkError
from gateway.links.link import Link, Tap
from gateway.links.lock import claim
from gateway.log import FaultLog
from gateway.runtime.polling.scheduler import Seat, Trials


class Bus:
    def __init__(self, devices: Sequence[Device], tap: Tap | None = None) -> None:
        self.devices = devices
        self.endpoint = devices[0].endpoint
        self.seats: list[Seat] = []
        self.connected = asyncio.Event()
        self.on_error: Callable[[LinkError], None] = lambda _: None
        self.turn = asyncio.Lock()
        """Held for each exchange on a polled link. It is handed on in the order of asking."""
        self.trials = Trials()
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
        """How long it took to read each living pack once."""
        return sum(seat.turn_time for seat in self.seats)

    def is_in_the_way(self, seat: Seat) -> bool:
        """Whether it is a dead address, whose timeouts would hold up the living."""
        return seat.is_dead and not self._all_fail and self.endpoint.kind != "can"

    def claim(self, claims: ExitStack) -> None:
        """Hold the devices until `claims` is closed, or raise `DeviceHeld`."""
        endpoint = self.endpoint
        for name in {endpoint.claim_for(device.station.can_data_id) for device in self.devices}:
            claims.enter_context(claim(name, endpoint.target))
        if endpoint.identity != endpoint.name:
            with claim(endpoint.identity, endpoint.target):
                pass  # the link holds this one whenever it is open

    async def run(self) -> None:
        is_first = True
        while True:
            link = self.devices[0].family.link(self.endpoint, [d.station for d in self.devices])
            link.tap = self._tap
            try:
                await link.open()
                self._hand_out(link, is_first=is_first)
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

    def note_reading(self, seat: Seat, took: float) -> None:
        seat.note_reading(took)
        self._worked_at = time.monotonic()
        self._backoff.reset()
        self._faults.ended("the link works again")

    def note_failure(self, seat: Seat, took: float) -> None:
        seat.note_failure(took, self._worked_at)
        if self.is_in_the_way(seat):
            self.trials.note_failure(took)
        since = max(self._opened_at, *(each.failing_since for each in self.seats))
        if self._link and self._all_fail and time.monotonic() - since > self._link.patience:
            self._link.fail(f"no reading comes from {self.endpoint.target}, so it is opened anew")

    @property
    def _all_fail(self) -> bool:
        return all(seat.failures for seat in self.seats)

    def _hand_out(self, link: Link, *, is_first: bool) -> None:
        self._link, self._opened_at = link, time.monotonic()
        for seat in self.seats:
            seat.turn_time = 0
            seat.driver.attach(link)
            seat.driver.health.reconnects += not is_first
        self.connected.set()

    def _report(self, error: LinkError, bug: Exception | None = None) -> None:
        self._faults.report(str(error), bug=bug)
        for seat in self.seats:
            if not (self._link and seat.failures):  # else its own error says more
                seat.driver.health.last_error = str(error)
        self.on_error(error)
