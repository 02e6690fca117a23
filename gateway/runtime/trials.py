"""When an address that does not answer may have the wire that it shares."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# After a dead address has held the wire, the living packs get it this many times as long.
_SHARE_OF_THE_LIVING = 6


class Trials:
    def __init__(self) -> None:
        self._next_at = 0.0
        self._trial = asyncio.Lock()
        self._head_of_the_long_dead = asyncio.Lock()

    def note_failure(self, took: float) -> None:
        self._next_at = time.monotonic() + _SHARE_OF_THE_LIVING * took

    @asynccontextmanager
    async def turn(self, *, was_alive_lately: bool) -> AsyncIterator[None]:
        """One at a time. A pack that has only just fallen silent goes before the long dead."""
        if not was_alive_lately:
            async with self._head_of_the_long_dead:
                while self._trial.locked() or time.monotonic() < self._next_at:
                    wait = self._next_at - time.monotonic()
                    await asyncio.sleep(max(wait, 0.1))
        async with self._trial:
            await asyncio.sleep(self._next_at - time.monotonic())
            yield
