"""Says when the next heartbeat is due."""

import asyncio
import math

MAX_EARLY = 0.95
"""Just under the usual update interval, so that one reading falls into it, but not two."""
MAX_EARLY_SHARE = 0.25


class HeartbeatTimer:
    """A wait that a reading ends slightly early, so that the heartbeat goes out with it.

    Waking the process for the heartbeat alone would cost more CPU time than sending it does.
    """

    def __init__(self) -> None:
        self._due = asyncio.Event()
        self._nearly_due_at = math.inf

    async def wait(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        self._nearly_due_at = loop.time() + seconds - min(MAX_EARLY, seconds * MAX_EARLY_SHARE)
        self._due.clear()
        timer = loop.call_later(seconds, self._due.set)
        try:
            await self._due.wait()
        finally:
            timer.cancel()

    def end_if_nearly_due(self) -> None:
        if asyncio.get_running_loop().time() >= self._nearly_due_at:
            self._due.set()
