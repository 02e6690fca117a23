"""Work that outlasts a request, such as a write. The page asks how far it has got.

So a proxy's timeout or a closed browser can neither cut a write short nor lose its result.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web

from gateway.errors import GatewayError
from gateway.log import FaultLog
from gateway.runtime.commands.readback import sentence
from gateway.web.exchange import Rejection, json_reply

MAX_JOBS = 16

Item = dict[str, Any]
Keep = Callable[[Item], None]
"""Takes each of a job's results as it comes."""
Work = Callable[[Keep], Awaitable[object]]


@dataclass
class Job:
    items: list[Item] = field(default_factory=list)
    is_done: bool = False
    error: str | None = None
    stoppable_task: asyncio.Task[None] | None = None


class Jobs:
    """The jobs under way, and the latest finished ones."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._faults = FaultLog()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/jobs/{job}", self._report), web.delete("/api/jobs/{job}", self._stop)]

    def start(self, work: Work, *, can_be_stopped: bool = False) -> web.Response:
        """Start the work, and give the reply that names its job."""
        if len(self._jobs) >= MAX_JOBS:
            oldest = next((key for key, job in self._jobs.items() if job.is_done), None)
            if not oldest:
                raise Rejection(HTTPStatus.TOO_MANY_REQUESTS, "The gateway is busy; try again.")
            del self._jobs[oldest]
        job_id = secrets.token_hex(8)  # a counter would repeat after a restart
        job = self._jobs[job_id] = Job()
        task = asyncio.create_task(self._run(job, work))
        self._tasks.add(task)
        task.add_done_callback(partial(self._finish, job))
        job.stoppable_task = task if can_be_stopped else None
        return json_reply({"job": job_id}, HTTPStatus.ACCEPTED)

    def named_in(self, request: web.Request) -> Job:
        if not (job := self._jobs.get(request.match_info["job"])):
            raise Rejection(HTTPStatus.NOT_FOUND, "The gateway no longer has that result.")
        return job

    async def close(self, _: web.Application) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _run(self, job: Job, work: Work) -> None:
        try:
            await work(job.items.append)
        except GatewayError as error:
            job.error = sentence(error)
        except Exception as bug:  # noqa: BLE001 - the page must still hear that it has ended
            job.error = "A bug stopped this. The gateway's log has the details."
            self._faults.report("a bug stopped a job of the page", bug=bug)

    def _finish(self, job: Job, task: asyncio.Task[None]) -> None:
        job.is_done = True
        self._tasks.discard(task)

    async def _stop(self, request: web.Request) -> web.Response:
        """Answers once the job has let go of its link."""
        if not (task := self.named_in(request).stoppable_task):
            raise Rejection(HTTPStatus.CONFLICT, "This cannot be stopped halfway.")
        task.cancel()
        await asyncio.wait([task])
        return json_reply({})

    async def _report(self, request: web.Request) -> web.Response:
        """The items, without the first `skip` that the page has already."""
        job, skip = self.named_in(request), request.query.get("skip", "")
        items = job.items[int(skip[:9]) if skip.isdecimal() else 0 :]
        return json_reply({"items": items, "done": job.is_done, "error": job.error})
