"""Logs the results of commands, within a limit that a runaway flow cannot exceed."""

import asyncio

from gateway.log import log
from gateway.model.command import Result, Status

MAX_LINES = 50
WINDOW = 60.0


class ResultLog:
    """Logs every write that reached a BMS, and a limited number of other commands.

    Writes are the site's record of what was changed, and the bus bounds their rate.
    """

    def __init__(self) -> None:
        self._count = 0
        self._window_end: asyncio.TimerHandle | None = None

    def add(self, device_id: str, result: Result) -> None:
        if not (result.was_sent or self._has_room()):
            return
        write = log.info if result.status is Status.OK else log.warning
        details = {"requested": result.requested, "id": result.id, "error": result.error}
        write(
            f"command {result.command[:80]} {result.status}",
            device=device_id[:80],
            source=result.origin.name,
            **{key: str(value)[:300] for key, value in details.items() if value is not None},
        )

    def end_window(self) -> None:
        """Say how many lines were left out, and begin to count anew."""
        if self._window_end:
            self._window_end.cancel()
        if self._count > MAX_LINES:
            log.warning(
                f"{self._count - MAX_LINES} more commands that wrote nothing were not logged"
            )
        self._count, self._window_end = 0, None

    def _has_room(self) -> bool:
        if not self._window_end:
            self._window_end = asyncio.get_running_loop().call_later(WINDOW, self.end_window)
        self._count += 1
        if self._count == MAX_LINES + 1:
            log.warning(
                f"over {MAX_LINES} commands wrote nothing in {WINDOW:g} s, so further ones are "
                "only counted; look for a flow or an automation that sends them in a loop"
            )
        return self._count <= MAX_LINES
