"""Opening something that blocks."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


async def open_in_thread(opener: Callable[[], T], closer: Callable[[T], object]) -> T:
    """Run `opener` in a thread. If we stop waiting for it, what it opens is closed again."""

    def close_orphan(done: "asyncio.Future[T]") -> None:
        if not done.cancelled() and not done.exception():
            closer(done.result())

    opening = asyncio.get_running_loop().run_in_executor(None, opener)
    try:
        return await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(close_orphan)
        raise
