"""Requests and their replies, one at a time."""

import asyncio
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from gateway.errors import FrameError, Heard, LinkError, NoReply
from gateway.links.link import Link, Listener
from gateway.model.battery import Health
from gateway.protocols.framing import FrameFormat, Framer

T = TypeVar("T")

Accept = Callable[[bytes], T | None]
"""Decodes the reply. Returns `None` for another frame; raises `FrameError` or `Declined`."""

PROMPT = 0.4
"""A healthy BMS of any family has answered a poll by then."""
_LATE_FOR = 15.0
_QUIET_AFTER_BAD_FRAME = 0.5


class Conversation:
    """Listens only while a request is open, so a reply that comes between two is dropped."""

    def __init__(self, link: Link, frames: FrameFormat, gap: float, health: Health) -> None:
        self.link = link
        self.frames = frames
        self.gap = gap
        self.health = health
        self.echoes = False
        """Whether the wiring returned our last request."""
        self._unanswered: dict[bytes, float] = {}
        self._is_slow = False

    async def ask(
        self, request: bytes, accept: Accept[T], timeout: float, *, at_worst: float = 0
    ) -> T:
        """Read something. The reply is to this request, not a late one to the same before it.

        A BMS that was slow or silent last time is given `at_worst` instead of `timeout`.
        """
        unanswered_at = self._unanswered.pop(request, None)
        in_doubt = unanswered_at is not None and time.monotonic() - unanswered_at < _LATE_FOR
        allowed = max(timeout, at_worst) if self._is_slow else timeout
        try:
            # Of two prompt replies the second is ours. A slow one may be either, so we ask again.
            exchange = _Exchange(self, request, accept, linger=PROMPT if in_doubt else 0)
            reply = await exchange.run(allowed)
            if in_doubt and exchange.took >= PROMPT:
                exchange = _Exchange(self, request, accept)
                reply = await exchange.run(allowed)
        except NoReply:
            self._unanswered[request], self._is_slow = time.monotonic(), True
            raise
        self._is_slow = exchange.took > 0.7 * timeout
        return reply

    async def ask_once(
        self, request: bytes, accept: Accept[T], timeout: float, *, may_mirror: bool = False
    ) -> T:
        """Send what must not be repeated. With `may_mirror`, the reply can equal the request."""
        exchange = _Exchange(self, request, accept, skip_echo=self.echoes or not may_mirror)
        return await exchange.run(timeout)

    async def tell(self, request: bytes) -> None:
        """Send what gets no reply."""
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
    def __init__(
        self,
        conversation: Conversation,
        request: bytes,
        accept: Accept[T],
        *,
        linger: float = 0,
        skip_echo: bool = True,
    ) -> None:
        self._conversation = conversation
        self._request = request
        self._accept = accept
        self._linger = linger
        self._skip_echo = skip_echo
        self._framer = Framer(conversation.frames)
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        self._sent_at = self._deadline = self.took = 0.0
        self._reply: T | None = None
        self._error: Exception | None = None
        self._fault: str | None = None
        self._received = 0
        self._echoed = self._overheard = False

    async def run(self, timeout: float) -> T:
        conversation, link = self._conversation, self._conversation.link
        await conversation.wait_for_quiet()
        link.listeners.append(self)
        try:
            self._sent_at, self._deadline = self._loop.time(), float("inf")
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
        conversation.echoes = self._echoed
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
        if self._reply is not None:
            self.took = self._loop.time() - self._sent_at
            if self.took < self._linger:
                self._end_at(self._sent_at + self._linger)
            else:
                self._end()
        elif self._fault:  # that was probably our reply, so the whole timeout would be wasted
            self._end_at(min(self._deadline, self._loop.time() + _QUIET_AFTER_BAD_FRAME))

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
            self._reply = reply
        return None

    def _reject(self, fault: str) -> None:
        self._conversation.health.bad_frames += 1
        self._fault = fault

    def _failure(self) -> Exception:
        if not self._fault and self._framer.is_mid_frame:
            self._reject("it was cut short")
        if self._fault:
            return FrameError(f"a reply was invalid: {self._fault}")
        self._conversation.health.timeouts += 1
        if self._overheard:
            return NoReply(Heard.OTHERS)
        if self._received:
            return NoReply(Heard.NOISE)
        return NoReply(Heard.ECHO if self._echoed else Heard.NOTHING)

    def _end_at(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(when, self._end)

    def _end(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)
