"""Sends a request, and finds its reply among whatever comes back.

Theory of operation:

1. `Requester` waits until the line has been quiet for the family's gap, and sends one request.
2. An `_Exchange` listens only while that request is open. It skips the adapter's echo, and offers
   each valid frame to the driver's `accept`, which knows its own reply from another device's.
3. With no reply in time, the error says what was heard instead: nothing, an echo, noise or other
   devices. A damaged frame shortens the wait, since it was probably the reply.

These protocols do not number their requests, so a late reply to a request that timed out looks just
like the reply to its repeat, and would pass old values off as new. `Requester` therefore remembers
unanswered requests, and `_LateReplyGuard` judges by timing whether a reply can be trusted. If not,
it lets the late ones pass, and the request is sent once more.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from gateway.errors import FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.link import Link, Listener
from gateway.model.battery import Health
from gateway.protocols.base.framing import FrameFormat, Framer

T = TypeVar("T")

Accept = Callable[[bytes], T | None]
"""Decodes the reply. Returns `None` for another frame; raises `FrameError` or `Declined`."""

_PROMPT = 0.4
"""A healthy BMS has answered within this part of the timeout."""
_SLOW = 0.7
"""A BMS that needs more than this part of the timeout is given longer next time."""
_LATE_FOR = 15.0
"""How long after a request its reply may still come."""
_JITTER = 0.3
_QUIET_AFTER_BAD_FRAME = 0.5
_PAUSE_INSIDE_A_FRAME = 0.5
_SILENT_ON_BLUETOOTH = (
    "the BMS did not answer: Bluetooth is connected, but the signal may be weak, the protocol "
    "or address wrong, or the request one that this model ignores"
)


class _LateReplyGuard(NamedTuple):
    """Tells our reply from late replies to earlier, identical requests."""

    owed: list[float]
    """When the unanswered requests were sent."""
    prompt: float
    """Of the replies within this time, the last is taken for ours; 0 if none can be trusted."""
    allowed: float

    def listen_until(self, sent_at: float, took: float) -> float:
        """When to stop listening. If a slow reply was a late one, ours will be just as late."""
        if took < self.prompt:
            return sent_at + self.prompt
        return sent_at + took + min(sent_at - self.owed[0], 2 * self.allowed) + _JITTER

    def is_ours(self, took: float, replies: int) -> bool:
        is_the_last = replies > len(self.owed) and took <= self.allowed
        return bool(self.prompt) and (took < self.prompt or is_the_last)


class Requester:
    """Sends one pack's requests, one at a time. Data between two requests is ignored."""

    def __init__(
        self,
        link: Link,
        frames: FrameFormat,
        gap: float,
        health: Health,
        check_request: Callable[[bytes], None],
        *,
        shares_link: bool,
    ) -> None:
        self.link = link
        self.frames = frames
        self.gap = gap
        self.health = health
        self.check_request = check_request
        self.overtime = 0.0
        """How long beyond its timeout a reply that is still arriving is waited for."""
        self.echoes = False
        """Whether the wiring returned our last request."""
        self.took = 0.0
        """How long the last reply to `ask` took."""
        self._shares_link = shares_link
        self._unanswered: dict[bytes, list[float]] = {}
        self._is_slow = self._runs_late = False

    async def ask(
        self, request: bytes, accept: Accept[T], timeout: float, *, at_worst: float = 0
    ) -> T:
        """Send a read request, and return its decoded reply, never a late one to an earlier try.

        A BMS that was slow or silent last time is given `at_worst` instead of `timeout`, unless
        that would hold up other packs.
        """
        now = time.monotonic()
        owed = [at for at in self._unanswered.pop(request, ()) if now - at < _LATE_FOR]
        allowed = max(timeout, at_worst) if self._is_slow and not self._shares_link else timeout
        prompt = 0 if self._runs_late else min(allowed, max(_PROMPT * timeout, 1.5 * self.took))
        guard = _LateReplyGuard(owed, prompt, allowed) if owed else None
        exchange = _Exchange(self, request, accept, guard=guard)
        try:
            reply = await exchange.run(allowed)
            if guard and not guard.is_ours(exchange.took, exchange.replies):
                self._runs_late |= exchange.took > allowed
                owed, exchange = [], _Exchange(self, request, accept)
                reply = await exchange.run(allowed)
        except NoReply:
            self._unanswered[request], self._is_slow = [*owed, exchange.sent_at], True
            raise
        self.took, self._runs_late = exchange.took, False
        self._is_slow = exchange.took > _SLOW * timeout
        return reply

    async def ask_once(
        self, request: bytes, accept: Accept[T], timeout: float, *, may_mirror: bool = False
    ) -> T:
        """Send a request that must not be repeated, such as a write.

        With `may_mirror`, a frame that equals the request can be the reply, and not an echo.
        """
        exchange = _Exchange(self, request, accept, skip_echo=self.echoes or not may_mirror)
        return await exchange.run(timeout)

    async def send(self, request: bytes) -> None:
        """Send a request that gets no reply."""
        self.check_request(request)
        await self.wait_for_quiet()
        await self.link.send(request)

    async def wait_for_quiet(self) -> None:
        give_up_at = time.monotonic() + 2 * self.gap  # a busy bus is never quiet
        while True:
            wait = min(self.link.last_traffic + self.gap, give_up_at) - time.monotonic()
            if wait <= 0:
                return
            await asyncio.sleep(wait)


class _Exchange(Listener, Generic[T]):
    """One request, and the listening for its reply."""

    def __init__(
        self,
        requester: Requester,
        request: bytes,
        accept: Accept[T],
        *,
        guard: _LateReplyGuard | None = None,
        skip_echo: bool = True,
    ) -> None:
        self._requester = requester
        self._request = request
        self._accept = accept
        self._guard = guard
        self._skip_echo = skip_echo
        self._framer = Framer(requester.frames)
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        self.sent_at = self._deadline = self.took = 0.0
        self.replies = 0
        self._reply: T | None = None
        self._error: Exception | None = None
        self._fault: str | None = None
        self._received = 0
        self._echoed = self._overheard = False

    async def run(self, timeout: float) -> T:
        requester, link = self._requester, self._requester.link
        requester.check_request(self._request)
        await requester.wait_for_quiet()
        link.listeners.append(self)
        try:
            self.sent_at, self._deadline = self._loop.time(), float("inf")
            await link.send(self._request)
            self._deadline = self._loop.time() + timeout
            if not self._timer:
                self._end_at(self._deadline)
            await self._ended
        finally:
            link.listeners.remove(self)
            if self._timer:
                self._timer.cancel()
        if self._reply is None:
            raise self._error or self._failure()
        requester.echoes = self._echoed
        return self._reply

    def on_data(self, data: bytes) -> None:
        if self._ended.done():
            return
        self._received += len(data)
        try:
            self._examine(data)
        except Exception as error:  # noqa: BLE001 - raised again in the task that asked
            self._error = error
            self._end()

    def on_lost(self, error: LinkError) -> None:
        self._error = error
        self._end()

    def _examine(self, data: bytes) -> None:
        for frame, fault in self._framer.feed(data):
            if fault := fault or self._offer(frame):
                self._reject(fault)
        if self._reply is None:
            for frame in self._framer.look_ahead():
                if frame != self._request and not self._offer(frame) and self._reply is not None:
                    self._reject("it was cut short")
                    break
        if self._reply is None and self._fault:  # probably ours, so waiting on would be wasted
            self._end_at(min(self._deadline, self._loop.time() + _QUIET_AFTER_BAD_FRAME))
        if self._reply is None and self._framer.is_mid_frame:
            self._wait_for_the_rest()

    def _wait_for_the_rest(self) -> None:
        overtime, until = self._requester.overtime, self._loop.time() + _PAUSE_INSIDE_A_FRAME
        if overtime and self._timer and until > self._timer.when():
            self._end_at(min(until, self._deadline + overtime))

    def _offer(self, frame: bytes) -> str | None:
        if frame == self._request and self._skip_echo and not self._echoed:
            self._echoed = True
            self._received -= len(frame)
            return None
        try:
            reply = self._accept(frame)
        except FrameError as error:
            return str(error)
        if reply is None:
            self._overheard = True
        else:
            self._take(reply)
        return None

    def _take(self, reply: T) -> None:
        self._reply, self.took = reply, self._loop.time() - self.sent_at
        self.replies += 1
        if not self._guard or self.replies > len(self._guard.owed):
            self._end()
        elif self.replies == 1:
            self._end_at(self._guard.listen_until(self.sent_at, self.took))

    def _reject(self, fault: str) -> None:
        self._requester.health.bad_frames += 1
        self._fault = fault

    def _failure(self) -> Exception:
        if not self._fault and self._framer.is_mid_frame:
            self._reject("it was cut short")
        if self._fault:
            return FrameError(f"a reply was invalid: {self._fault}")
        self._requester.health.timeouts += 1
        is_wireless = self._requester.link.endpoint.kind == "ble"
        return NoReply(self._cause, _SILENT_ON_BLUETOOTH if is_wireless else None)

    @property
    def _cause(self) -> NoReplyCause:
        if self._overheard:
            return NoReplyCause.OTHERS
        if self._received:
            return NoReplyCause.NOISE
        return NoReplyCause.ECHO if self._echoed else NoReplyCause.NOTHING

    def _end_at(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(when, self._end)

    def _end(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)
