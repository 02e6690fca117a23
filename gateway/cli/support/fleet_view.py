"""What `fleet` prints: a live table on a screen, and tables or JSON into a pipe."""

import asyncio
import json
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rich.live import Live
from rich.text import Text

from gateway.cli.support.broker import in_option_names
from gateway.cli.support.lifetime import run_to_its_end
from gateway.cli.support.terminal import console
from gateway.config.schema import BrokerConfig
from gateway.errors import GatewayError, printable
from gateway.fleet.report import FleetReport, FleetReporter
from gateway.fleet.rows import USUAL_INTERVAL
from gateway.fleet.service import run_fleet
from gateway.fleet.subscriber import (
    SETTINGS_TOPICS,
    FleetSubscriber,
    SubscriberOptions,
    as_sentence,
)
from gateway.fleet.table import comparison_sentence, difference_lines, fleet_lines

REFRESH_EVERY = 1.0
PIPE_REFRESH_EVERY = 5.0
FIRST_READINGS_TIMEOUT = USUAL_INTERVAL + 5
_REST_PER_WORK = 5
"""A large fleet is drawn less often, so that drawing leaves time for its messages."""


class FleetView:
    """The foreground of `fleet`. It ends when the command is to end."""

    def __init__(
        self,
        subscriber: FleetSubscriber,
        reporter: FleetReporter,
        search: str,
        seconds: float | None,
        *,
        as_json: bool,
    ) -> None:
        self._subscriber = subscriber
        self._reporter = reporter
        self._search = search
        self._seconds = seconds
        self._as_json = as_json

    async def idle(self) -> None:
        await asyncio.Future()

    async def run(self) -> None:
        if not self._subscriber.waits_for_broker:
            await self._subscriber.has_loaded.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(self._seconds):
                await self._watch()
        await self._subscriber.stop_collecting()
        report = self._reporter.report(self._search)
        if self._as_json:
            print(json.dumps([row.as_payload() for row in report.rows], indent=1), flush=True)
            for note in report.notes:
                print(printable(note), file=sys.stderr)
        else:
            _print_table(report)
        if report.troubles:
            raise GatewayError(as_sentence(report.troubles[0]))

    async def _watch(self) -> None:
        if sys.stdout.isatty() and not self._as_json:
            await self._draw_live()
        elif self._seconds is not None:
            await self.idle()
        elif self._as_json:
            await self._wait_for_first_readings()
        else:
            await self._print_changes()

    async def _draw_live(self) -> None:
        terminal = console()
        with Live(console=terminal, auto_refresh=False, screen=True) as live:
            while True:
                started_at = time.monotonic()
                lines = fleet_lines(self._reporter.report(self._search), terminal.height)
                page = Text("\n", no_wrap=True, overflow="ellipsis")
                live.update(page.join(Text(*line) for line in lines), refresh=True)
                took = time.monotonic() - started_at
                await asyncio.sleep(max(REFRESH_EVERY, took * _REST_PER_WORK))

    async def _print_changes(self) -> None:
        printed = None
        while True:
            report = self._reporter.report(self._search)
            conditions = {(row.site_id, row.device): row.condition for row in report.rows}
            if (conditions, report.troubles) != printed:
                printed = conditions, report.troubles
                _print_table(report)
                print(flush=True)
            await asyncio.sleep(PIPE_REFRESH_EVERY)

    async def _wait_for_first_readings(self) -> None:
        give_up_at = time.monotonic() + FIRST_READINGS_TIMEOUT
        while time.monotonic() < give_up_at:
            if not any(row.is_waiting for row in self._reporter.report().rows):
                return
            await asyncio.sleep(REFRESH_EVERY)


def _print_table(report: FleetReport) -> None:
    print("\n".join(line.text for line in fleet_lines(report)), flush=True)


def compare_settings(
    broker: BrokerConfig,
    file: Path,
    include: Sequence[str],
    seconds: float | None,
    *,
    as_json: bool,
) -> None:
    """Print the packs whose retained settings differ from the file."""
    from gateway.fleet.differences import ReferenceSettings

    reference = ReferenceSettings(file, include)
    options = SubscriberOptions(broker=broker, topics=SETTINGS_TOPICS, reword=in_option_names)
    subscriber = FleetSubscriber(options)

    async def compare() -> None:
        await subscriber.has_loaded.wait()
        await asyncio.sleep(seconds or 0)
        if subscriber.error:
            raise GatewayError(as_sentence(subscriber.error))
        comparison = reference.compare(subscriber.fleet)
        if as_json:
            print(json.dumps([pack.as_payload() for pack in comparison.differing], indent=1))
        elif lines := difference_lines(comparison):
            print("\n".join(lines))
        sys.stdout.flush()
        print(comparison_sentence(comparison), file=sys.stderr)
        if not (comparison.differing or comparison.equal):
            raise GatewayError(
                "no pack could be compared; check the file's protocol, --base-topic, and the "
                "broker's ACL."
            )

    run_to_its_end(run_fleet(subscriber, FleetReporter(subscriber), compare))
