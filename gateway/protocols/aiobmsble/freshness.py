"""Keeps the library from passing off an old frame as a new one.

It has no public way to tell a frame's age, or to wait for the next without asking for it.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any

OLDEST_FRAME = 2.0
# A JK sends a frame every 0.5 s, and its first within 1 s of being asked.
_JK_SILENCE = 2.0
_JK_START_STREAM = 0x96


class FrameSignal(asyncio.Event):
    """Takes the place of the event by which a model's parser says that it has a frame."""

    def __init__(self, bms: Any, model: str) -> None:
        super().__init__()
        self._bms = bms
        self._model = model
        self._set_at = 0.0
        self._has_started_stream = False
        bms._msg_event = self

    def set(self) -> None:
        self._set_at = time.monotonic()
        if self._model == "jikong":  # its parser would accept the frame again after any noise
            self._bms._frame.clear()
        super().set()

    async def before_update(self) -> None:
        """See to it that the library's next update takes a fresh frame."""
        # A model that sends unasked may have sent its last frame a whole interval ago.
        if time.monotonic() - self._set_at > OLDEST_FRAME:
            self.clear()
        if self._model == "jikong":
            await self._wait_for_jk()

    async def _wait_for_jk(self) -> None:
        """The library asks whenever it holds no frame, and a JK beeps each time."""
        bms = self._bms
        if not self._has_started_stream:
            self._has_started_stream = True
            self.clear()
            request = bms._cmd(_JK_START_STREAM)
            await bms._await_msg(request, char=bms._char_write_handle, wait_for_notify=False)
        with suppress(TimeoutError):
            async with asyncio.timeout(_JK_SILENCE):
                await self.wait()
