"""Work that goes on beside a measurement."""

import asyncio
from contextlib import asynccontextmanager


@asynccontextmanager
async def repeating(action, every):
    """Call `action` again and again during the block. If it raises, so does the block."""

    async def repeat():
        while True:
            action()
            await asyncio.sleep(every)

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(repeat())
        yield
        task.cancel()


async def side_by_side(coroutines):
    """Their results, in order. One failure ends them all, so that none outlives its scenario."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(coroutine) for coroutine in coroutines]
    return [task.result() for task in tasks]
