"""A request that a board may lack, and that a reading can do without."""

import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from gateway.errors import Declined, FrameError, NoReply

T = TypeVar("T")

MAX_FAILURES = 3
ASK_AGAIN_AFTER = 60.0


class OptionalRead:
    """Tells a lost reply from a request that the board does not answer.

    A lost reply is an error, so that alarms do not flicker to unknown. A request that has never
    been answered, or keeps failing, gives `None`, and is then sent only now and then.
    """

    def __init__(self) -> None:
        self._has_answered = False
        self._failures = 0
        self._paused_until = 0.0

    @property
    def is_paused(self) -> bool:
        return time.monotonic() < self._paused_until

    async def __call__(self, ask: Callable[[], Awaitable[T]]) -> T | None:
        if self.is_paused:
            return None
        try:
            reply = await ask()
        except (NoReply, FrameError, Declined):
            self._failures += 1
            if self._failures >= MAX_FAILURES:
                self._paused_until = time.monotonic() + ASK_AGAIN_AFTER
            elif self._has_answered:
                raise
            return None
        self._has_answered, self._failures = True, 0
        return reply
