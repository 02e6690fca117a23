"""Keeps the library from passing off an old frame as a new one.

It has no public way to tell a frame's age, so this file alone reaches into its objects.
"""

import asyncio
import time
from typing import Any

OLDEST_FRAME = 2.0


class FrameSignal(asyncio.Event):
    """Takes the place of the event by which a model's parser says that it has a frame."""

    def __init__(self, bms: Any, model: str) -> None:
        super().__init__()
        self._bms = bms
        self._model = model
        self._set_at = 0.0
        bms._msg_event = self

    def set(self) -> None:
        self._set_at = time.monotonic()
        if self._model == "jikong":  # its parser would accept the frame again after any noise
            self._bms._frame.clear()
        super().set()

    def forget_if_old(self) -> None:
        """A model that sends unasked may have sent its last frame a whole interval ago."""
        if time.monotonic() - self._set_at > OLDEST_FRAME:
            self.clear()
