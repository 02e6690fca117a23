"""Runs a command's coroutine until it ends or a signal stops it."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from typing import Any

_LAST_MOMENT = 2.8


def run_until_stopped(work: Coroutine[Any, Any, None]) -> bool:
    """Says whether it ran to its end. SIGTERM and Ctrl-C cancel it, so that it can clean up."""
    return asyncio.run(_supervise(work))


async def _supervise(work: Coroutine[Any, Any, None]) -> bool:
    task = asyncio.ensure_future(work)

    def stop() -> None:
        if not task.cancelling():
            task.cancel()
            # A thread that hangs in a name lookup or on a dead disk must not hold the exit up.
            deadline = threading.Timer(_LAST_MOMENT, _exit_now)
            deadline.daemon = True
            deadline.start()

    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop)
    await asyncio.wait([task])
    if task.cancelled():
        return False
    task.result()
    return True


def _exit_now() -> None:
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)
