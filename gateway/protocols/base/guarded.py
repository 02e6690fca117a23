"""The driver for a bus that an inverter or a master pack may be using."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping
from itertools import pairwise
from typing import ClassVar, NamedTuple

from gateway.errors import LinkError, NoReply, NoReplyCause, SendingBlocked
from gateway.links.link import Link, Listener
from gateway.model import Reading, Value
from gateway.model.battery import Health
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.bus_monitor import BusMonitor
from gateway.protocols.base.driver import BusAddress, Mode, Outcome, PackKey, PolledDriver
from gateway.protocols.base.framing import Found, Framer
from gateway.protocols.base.streaming import NewestReading

_CHECK_MONITOR_EVERY = 0.1
_ROUND_MARGIN = 1.0
_SLOWEST_ROUND = 60.0


class Overheard(NamedTuple):
    """What a master's traffic showed of one pack."""

    address: int
    reading: Reading | None = None
    settings: Mapping[str, Value] | None = None


class Overhearer(ABC):
    """Follows a master's traffic, for all the packs on a link."""

    @abstractmethod
    def hear(self, found: Found) -> Iterable[Overheard]:
        """What this frame completes. It may be a request, a reply or a damaged frame."""


class GuardedDriver(PolledDriver):
    """Polls while the bus is free, and only listens while the `BusMonitor` blocks sending.

    On Bluetooth there is no bus to share, so it always polls.
    """

    can_listen = True
    overhearer: ClassVar[type[Overhearer] | None] = None
    """`None` for a protocol whose masters' traffic gives no readings."""
    master_round: ClassVar[float] = 5.0
    """The longest that a master usually takes to ask every pack once."""

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._monitor = BusMonitor(None if self.frames is ascii_envelope.FRAMES else self.frames)
        self._link: Link | None = None
        self._overheard_at: deque[float] = deque(maxlen=3)

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._link, self._overheard = link, NewestReading(link)
        if link.endpoint.kind == "ble":
            self._monitor.start_listening(0)
            return
        if shared := next((m for m in link.listeners if isinstance(m, BusMonitor)), None):
            self._monitor = shared
        else:
            self._monitor.start_listening()
            link.listeners.append(self._monitor)
        self._traffic = _MasterTraffic.on(link, self)
        self._traffic.drivers[self.bus_address.address] = self

    def detach(self, link: Link) -> None:
        if link.endpoint.kind != "ble":
            self._traffic.drivers.pop(self.bus_address.address, None)

    @property
    def why_not_sending(self) -> str | None:
        return (self._link and self._link.why_not_sending) or self._monitor.why_blocked

    @property
    def mode(self) -> Mode:
        return Mode.LISTENING if self.why_not_sending else Mode.POLLED

    @property
    def min_stale_after(self) -> float:
        return 3 * self._round if self.mode is Mode.LISTENING else 0

    @property
    def _round(self) -> float:
        """`master_round`, or the pace of a slower master. One long gap is only an outage."""
        gaps = (later - earlier for earlier, later in pairwise(self._overheard_at))
        return max(self.master_round, min(min(gaps, default=0), _SLOWEST_ROUND))

    async def wait_until_ready(self) -> None:
        """Wait until the monitor has found the bus free, or has found a master on it."""
        while (left := self._monitor.listening_until - time.monotonic()) > 0:
            if self._monitor.has_master or (self._link and self._link.listen_only):
                return
            await asyncio.sleep(min(left, _CHECK_MONITOR_EVERY))

    @abstractmethod
    async def poll(self) -> Reading:
        """Ask this pack for a reading."""

    async def poll_packs(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        """Override this where one request serves several packs."""
        yield self.bus_address.address, await self.poll()

    async def read(self) -> Reading:
        await self.wait_until_ready()
        return await (self.poll() if self.mode is Mode.POLLED else self._overhear())

    async def readings(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        await self.wait_until_ready()
        if self.mode is Mode.POLLED:
            async for each in self.poll_packs():
                yield each
        else:
            yield self.bus_address.address, await self._overhear()

    def on_overheard(self, overheard: Overheard) -> None:
        if overheard.settings is not None and overheard.settings != self.settings:
            self.settings = overheard.settings
        if overheard.reading:
            self._overheard_at.append(time.monotonic())
            self._overheard.put(overheard.reading)

    def on_link_lost(self) -> None:
        self._overheard.on_link_lost()

    async def _overhear(self) -> Reading:
        reason, started = self.why_not_sending, time.monotonic()
        if reading := await self._overheard.take(self._round + _ROUND_MARGIN):
            return reading
        self.health.timeouts += 1
        if self._traffic.last_reading_at >= started:
            message = f"the master's traffic has no pack {self.bus_address.address}"
            heard = ", ".join(map(str, sorted(self._traffic.addresses_heard)))
            raise NoReply(NoReplyCause.OTHERS, f"{message}; check the address (heard: {heard})")
        if self._traffic.last_reading_at or not self._traffic.has_had_data:
            raise NoReply(NoReplyCause.NOTHING, f"no readings pass on the bus, and {reason}")
        raise SendingBlocked(
            f"{reason}. The traffic on it gives no readings so far; if that lasts, check the "
            "protocol, or use another socket"
        )


class _MasterTraffic(Listener):
    """Frames a link's traffic once, and gives each pack's driver what was overheard of it."""

    def __init__(self, link: Link, first: GuardedDriver) -> None:
        self.drivers: dict[int, GuardedDriver] = {}
        self.last_reading_at = 0.0
        self.addresses_heard: set[int] = set()
        self.has_had_data = False
        self._link = link
        self._first = first
        self._framer = Framer(first.frames)
        self._overhearer = first.overhearer() if first.overhearer else None
        self._has_sent = False

    @classmethod
    def on(cls, link: Link, driver: GuardedDriver) -> "_MasterTraffic":
        """The one that serves this driver's family on the link."""
        for listener in link.listeners:
            if isinstance(listener, cls) and type(listener._first) is type(driver):
                return listener
        link.listeners.append(traffic := cls(link, driver))
        return traffic

    def before_send(self, data: bytes) -> None:
        self._has_sent = True

    def on_data(self, data: bytes) -> None:
        self.has_had_data = True
        if not self._overhearer or (self._has_sent and self._first.mode is Mode.POLLED):
            return  # the replies to our own requests are not overheard as well
        if self.addresses_heard and self._first.mode is Mode.LISTENING:
            self._link.gather_bytes()  # nothing is sent, so nothing depends on when they came
        for found in self._framer.feed(data):
            for overheard in self._overhearer.hear(found):
                if overheard.reading:
                    self.last_reading_at = time.monotonic()
                    self.addresses_heard.add(overheard.address)
                if driver := self.drivers.get(overheard.address):
                    driver.on_overheard(overheard)

    def on_lost(self, error: LinkError) -> None:
        for driver in self.drivers.values():
            driver.on_link_lost()
