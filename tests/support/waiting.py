"""Tests wait for conditions, never for fixed times."""

import asyncio
import time

PATIENCE = 40


async def until(condition, timeout=PATIENCE, explain=str):
    """The first true value of `condition()`."""
    give_up_at = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > give_up_at:
            raise AssertionError(f"still not so after {timeout} s\n{explain()}")
        await asyncio.sleep(0.02)
    return value
