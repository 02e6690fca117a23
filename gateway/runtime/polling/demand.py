"""Tells a bus when its link is needed, and when it is to be left to a phone app."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

# The link stays open this long after its last use, so that one reading's requests share it.
LINGER = 0.25


class LinkDemand:
    """The users of one link, and its release.

    A link that is not kept connected is resting between its uses: it is closed, but counts as up,
    and the next user has it opened.
    """

    def __init__(self) -> None:
        self.is_resting = False
        self.wake_time = 0.0
        """How long the last user waited for the resting link."""
        self._users = self._writers = 0
        self._release_for = 0.0
        self._released_at: float | None = None
        """When the link was let go for the release."""
        self._on_settled: list[Callable[[], None]] = []
        self._changed = asyncio.Event()

    @asynccontextmanager
    async def using(self) -> AsyncIterator[None]:
        """Keep the link from resting. If it rests, wait until it has opened or failed to."""
        with self._as_user():
            if self.is_resting:
                started = time.monotonic()
                await self.wait_until(lambda: not self.is_resting)
                self.wake_time = time.monotonic() - started
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep the link even against a release, since a write must be read back."""
        with self._as_user():
            self._writers += 1
            try:
                yield
            finally:
                self._writers -= 1

    async def wait_until_used(self) -> None:
        await self.wait_until(lambda: self._users > 0)

    async def rest_when_unused(self) -> None:
        while True:
            await self.wait_until(lambda: not self._users)
            if not await self.wait_until(lambda: self._users > 0, LINGER):
                self.is_resting = True
                return

    def end_rest(self) -> None:
        self.is_resting = False
        self.notify()

    @property
    def release_left(self) -> float:
        """The seconds for which the link is still left to the phone app."""
        if self._released_at is None:
            return self._release_for
        return max(0, self._released_at + self._release_for - time.monotonic())

    @property
    def has_let_go(self) -> bool:
        return self._released_at is not None

    @property
    def must_let_go(self) -> bool:
        return bool(self._release_for) and not self._writers

    def release(self, seconds: float, on_settled: Callable[[], None]) -> None:
        """Replace any earlier release. `on_settled` is called once the phone app can connect."""
        self._release_for = seconds
        self._on_settled.append(on_settled)
        if self.has_let_go:
            self._released_at = time.monotonic()
        if self.has_let_go or not seconds:
            self.settle()
        self.notify()

    async def wait_out_release(self) -> None:
        """Call this once the link is closed."""
        self._released_at = time.monotonic()
        self.end_rest()
        self.settle()
        while left := self.release_left:
            await self._wait_for_change(left)
        self._release_for, self._released_at = 0, None

    def settle(self) -> None:
        while self._on_settled:
            self._on_settled.pop(0)()

    async def wait_until(self, is_met: Callable[[], bool], timeout: float = math.inf) -> bool:
        """Wait for a condition, and say whether it was met in time."""
        deadline = time.monotonic() + timeout
        while not is_met() and (left := deadline - time.monotonic()) > 0:
            await self._wait_for_change(left)
        return is_met()

    @contextmanager
    def _as_user(self) -> Iterator[None]:
        self._users += 1
        self.notify()
        try:
            yield
        finally:
            self._users -= 1
            self.notify()

    def notify(self) -> None:
        """Have every `wait_until` look at its condition again."""
        self._changed.set()
        self._changed.clear()

    async def _wait_for_change(self, timeout: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(None if timeout == math.inf else timeout):
                await self._changed.wait()
