"""Repeats states while Home Assistant subscribes to them."""

import asyncio
from collections.abc import Callable, Sequence

DELAYS = (1.0, 2.0, 4.0, 8.0)


class Repeater:
    """Calls a function a few times, at growing delays.

    Home Assistant subscribes some time after a discovery message, and states are not retained.
    """

    def __init__(self, send: Callable[[], None]) -> None:
        self._send = send
        self._timer: asyncio.TimerHandle | None = None

    def start(self, delays: Sequence[float] = DELAYS) -> None:
        if self._timer:
            self._timer.cancel()
        if delays:
            self._timer = asyncio.get_running_loop().call_later(delays[0], self._fire, delays[1:])

    def _fire(self, later: Sequence[float]) -> None:
        self._send()
        self.start(later)
