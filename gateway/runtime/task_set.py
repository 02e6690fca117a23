"""The tasks of a site, which come and go with its devices."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol


class Runnable(Protocol):
    """A part that works until it is cancelled, such as a bus or a poller."""

    async def run(self) -> None: ...


class TaskSet:
    """Runs one task for each part. A part may be added before the set runs, or while it does."""

    def __init__(self) -> None:
        self._tasks: dict[Runnable, asyncio.Task[None] | None] = {}
        self._group: asyncio.TaskGroup | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start every part. A bug in one cancels the others and the block."""
        async with asyncio.TaskGroup() as group:
            self._group = group
            self.add(*self._tasks)
            try:
                yield
            finally:
                self._group = None

    def add(self, *parts: Runnable) -> None:
        for part in parts:
            self._tasks[part] = self._group.create_task(part.run()) if self._group else None

    async def remove(self, *parts: Runnable) -> None:
        """Cancel these parts, and return when they have ended."""
        tasks = [task for part in parts if (task := self._tasks.pop(part))]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
