"""Runs a command's coroutine until it ends or a signal stops it."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from typing import Any

EXIT_TIMEOUT = 2.8
_INTERRUPTED = 130
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def exit_if_stopped_early() -> None:
    """Exit with status 0 on a signal during start-up, which takes seconds on a Pi."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run work that has no end of its own. A signal ends it with status 0."""
    asyncio.run(_supervise(work, status_if_stopped=0))


def run_to_its_end(work: Coroutine[Any, Any, None]) -> None:
    """Run work that ends by itself. A signal ends it with status 130."""
    asyncio.run(_supervise(work, status_if_stopped=_INTERRUPTED))


async def _supervise(work: Coroutine[Any, Any, None], status_if_stopped: int) -> None:
    """SIGTERM and Ctrl-C cancel the work, so that it can clean up."""
    task = asyncio.ensure_future(work)

    def stop() -> None:
        if not task.cancelling():
            task.cancel()
            # A thread that hangs in a name lookup or on a dead disk must not hold the exit up.
            deadline = threading.Timer(EXIT_TIMEOUT, os._exit, [status_if_stopped])
            deadline.daemon = True
            deadline.start()

    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop)
    await asyncio.wait([task])
    if task.cancelled():
        sys.exit(status_if_stopped)
    task.result()
