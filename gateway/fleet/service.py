"""Starts and stops the subscriber, the collector and the page together."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Any

from gateway.fleet.report import FleetReporter
from gateway.fleet.subscriber import FleetSubscriber
from gateway.log import log

TALLY_EVERY = 600.0


async def run_fleet(
    subscriber: FleetSubscriber,
    reporter: FleetReporter,
    foreground: Callable[[], Coroutine[Any, Any, None]],
    listen: str | None = None,
    search: str = "",
) -> None:
    """Run until `foreground` ends, or until cancelled."""
    async with AsyncExitStack() as stack:
        if listen:
            from gateway.fleet.page import FleetPage, serve_page

            await stack.enter_async_context(serve_page(listen, FleetPage(reporter, search)))
        work = [subscriber.run(), foreground()]
        if subscriber.collector:
            work += [subscriber.collector.run(), _log_tallies(reporter)]
        tasks = [asyncio.create_task(each) for each in work]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            await subscriber.sign_off()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            if subscriber.collector:
                log.info("stopped", **reporter.counters())


async def _log_tallies(reporter: FleetReporter) -> None:
    while True:
        await asyncio.sleep(TALLY_EVERY)
        log.info("collecting", **reporter.counters())
