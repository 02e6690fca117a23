"""When an address that does not answer may have the wire that it shares."""

import asyncio
import time

# After a dead address has held the wire, the living packs get it this many times as long.
_SHARE_OF_THE_LIVING = 6
_HEAD_START = 0.1


class Trials:
    """All who wait line up for the wire together, so a whole rack is back within one round.

    The first that fails ends the trials for a while, and the rest keep their order.
    """

    def __init__(self) -> None:
        self._next_at = 0.0
        self._lately_alive, self._long_dead = asyncio.Lock(), asyncio.Lock()

    @property
    def are_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def note_failure(self, took: float) -> None:
        self._next_at = time.monotonic() + _SHARE_OF_THE_LIVING * took

    async def wait(self, *, was_alive_lately: bool) -> None:
        """A pack that has only just fallen silent goes before the long dead."""
        line, lag = (self._lately_alive, 0) if was_alive_lately else (self._long_dead, _HEAD_START)
        async with line:
            while (left := self._next_at + lag - time.monotonic()) > 0:  # noqa: ASYNC110 - it moves
                await asyncio.sleep(left)
