"""The drivers for a BMS that sends its readings unasked."""

import asyncio
import time
from abc import abstractmethod
from contextlib import suppress
from typing import ClassVar, NamedTuple

from gateway.errors import DeviceError, LinkError, NoReply, NoReplyCause
from gateway.links.link import Link, Listener
from gateway.model import Reading
from gateway.protocols.base.driver import Driver, Mode

_STILL_FRESH = 0.5


class _Arrival(NamedTuple):
    outcome: Reading | DeviceError
    at: float


class NewestReading:
    """Holds the newest reading that came unasked, until a poll takes it.

    No reading is taken twice, and none that came long before the poll.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._latest: _Arrival | None = None
        self._taken: _Arrival | None = None
        self._changed = asyncio.Event()

    def put(self, outcome: Reading | DeviceError, arrived_at: float | None = None) -> None:
        """An error stands for a reading that came but was invalid, and is raised in its place."""
        self._latest = _Arrival(outcome, time.monotonic() if arrived_at is None else arrived_at)
        self._changed.set()

    def on_link_lost(self) -> None:
        self._changed.set()

    async def take(self, timeout: float) -> Reading | None:
        """A reading for publishing, or `None` if none comes in time."""
        latest = self._latest
        is_fresh = latest and time.monotonic() - latest.at < _STILL_FRESH
        if (latest is self._taken or not is_fresh) and not await self.wait(timeout):
            return None
        self._taken = self._latest
        return self.peek()

    async def wait(self, timeout: float) -> bool:
        """Wait for the next reading, and say whether it came. It is left for `take`."""
        before = self._latest
        self._changed.clear()
        if not self._link.lost:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._changed.wait()
        if self._link.lost:
            raise LinkError(*self._link.lost.args)
        return self._latest is not before

    def peek(self) -> Reading | None:
        outcome = self._latest.outcome if self._latest else None
        if isinstance(outcome, DeviceError):
            raise outcome
        return outcome


class StreamingDriver(Driver, Listener):
    """The driver for a BMS that streams once it has been asked to.

    `on_data` decodes what comes, and puts each whole reading into `latest`.
    """

    usual_mode = Mode.STREAMING
    can_listen = True
    reads_everything = True
    timeout: ClassVar[float]
    """How long a poll waits for a reading."""
    link: Link
    latest: NewestReading

    def attach(self, link: Link) -> None:
        self.link, self.latest = link, NewestReading(link)
        link.listeners.append(self)

    @abstractmethod
    def on_data(self, data: bytes) -> None: ...

    def on_lost(self, error: LinkError) -> None:
        self.latest.on_link_lost()

    @property
    def why_not_sending(self) -> str | None:
        return self.link.why_not_sending

    async def send(self, request: bytes) -> None:
        self.check_request(request)
        await self.link.send(request)

    async def read(self) -> Reading:
        return await self._receive(must_be_next=False)

    async def read_next(self) -> Reading:
        """The next reading to arrive, for checking a write. A poll may still publish it."""
        return await self._receive(must_be_next=True)

    async def _receive(self, *, must_be_next: bool) -> Reading:
        started = time.monotonic()
        if not self.link.listen_only:
            await self._start_stream()
        while (left := self._deadline(started) - time.monotonic()) > 0:
            if must_be_next:
                reading = self.latest.peek() if await self.latest.wait(left) else None
            else:
                reading = await self.latest.take(left)
            if reading:
                return reading
        self.health.timeouts += 1
        raise self._failure()

    @abstractmethod
    async def _start_stream(self) -> None:
        """Ask the BMS to send, unless it is doing so."""

    def _deadline(self, started: float) -> float:
        return started + self.timeout

    def _failure(self) -> DeviceError:
        """Why no reading came."""
        return NoReply(NoReplyCause.NOTHING, "no reading came; check the wires and the speed")


class ListeningDriver(StreamingDriver):
    """The driver for traffic that is meant for another device. Its link cannot send."""

    usual_mode = Mode.LISTENING

    async def _start_stream(self) -> None:
        """It streams whether or not we are there."""
