"""Shares an adapter's last free connections among the packs that do not keep theirs."""

import asyncio
import math
import time
from contextlib import suppress

USUAL_TURN = 2.0


class Turns:
    """Lets packs connect one after another, in the order of asking.

    A turn that takes longer than usual holds up no one: the next begins beside it. BlueZ does not
    say how many connections an adapter has, so that goes on until one has failed for lack of room.
    """

    def __init__(self) -> None:
        self._line = asyncio.Lock()
        self._began_at: dict[str, float] = {}
        self._one_ended = asyncio.Event()
        self._room = math.inf

    async def begin(self, address: str) -> int:
        """Wait for a turn, and say how many others are under way."""
        async with self._line:
            while self._began_at:
                left = max(self._began_at.values()) + USUAL_TURN - time.monotonic()
                has_room = len(self._began_at) < self._room
                if has_room and left <= 0:
                    break
                self._one_ended.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(left if has_room else None):
                        await self._one_ended.wait()
            self._began_at[address] = time.monotonic()
            return len(self._began_at) - 1

    def end(self, address: str) -> None:
        self._began_at.pop(address, None)
        self._one_ended.set()

    def limit_to(self, count: int) -> None:
        self._room = min(self._room, count)
