"""What `read` prints: one reading or each new one, as a picture or as JSON."""

import asyncio
import json
import sys
from collections.abc import AsyncIterator

from pydantic import TypeAdapter, ValidationError
from rich.console import RenderableType
from rich.live import Live

from gateway.cli.support.glance import glance
from gateway.cli.support.terminal import console
from gateway.control.tools.pack_tools import PackTools
from gateway.control.tools.summaries import DeviceSummary, LatestReading
from gateway.errors import DeviceError, GatewayError, printable
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import Battery

NOTEWORTHY_AGE = 5.0
_PAUSE_AFTER_FAULT = 1.0
_READING = TypeAdapter(Reading)


class ReadingView:
    def __init__(self, tools: PackTools, device: DeviceSummary) -> None:
        self._tools = tools
        self._device = device

    async def show(self, *, watch: bool, as_json: bool) -> None:
        first = await self._tools.reading()
        if warning := (await self._tools.warnings()).pack:
            print(printable(f"Warning: {warning}."), file=sys.stderr)
        if first.age > NOTEWORTHY_AGE:  # a daemon with a long interval
            print(f"This reading is {first.age:.0f} s old.", file=sys.stderr)
        if as_json:
            await self._print_json(first, watch)
        elif watch:
            await self._keep_drawing(first)
        else:
            console().print(self._picture(first))

    async def _print_json(self, first: LatestReading, watch: bool) -> None:
        print(json.dumps(first.payload), flush=True)
        if watch:
            async for latest, trouble in self._news_after(first):
                if trouble:
                    print(printable(trouble), file=sys.stderr)
                else:
                    print(json.dumps(latest.payload), flush=True)

    async def _keep_drawing(self, first: LatestReading) -> None:
        terminal = console()
        with Live(console=terminal, auto_refresh=False) as live:

            def draw(picture: RenderableType) -> None:
                if terminal.is_terminal:
                    live.update(picture, refresh=True)
                else:
                    terminal.print(picture, "")

            draw(self._picture(first))
            async for latest, trouble in self._news_after(first):
                draw(self._picture(latest, trouble))

    async def _news_after(
        self, latest: LatestReading
    ) -> AsyncIterator[tuple[LatestReading, str | None]]:
        """Each new reading, and at each fault the last reading with what is wrong."""
        while True:
            previous = str(latest.payload.get("time"))
            try:
                latest = await self._tools.reading(after=previous)
            except GatewayError as error:
                yield latest, str(error)
                await asyncio.sleep(_PAUSE_AFTER_FAULT)
            else:
                if latest.payload.get("time") != previous:
                    yield latest, None

    def _picture(self, latest: LatestReading, trouble: str | None = None) -> RenderableType:
        device, info = self._device, DeviceInfo(model=latest.model, firmware=latest.firmware)
        battery = Battery(device.id, device.name, device.protocol, 0, device.link, info=info)
        battery.cells = latest.cells
        values = {key: value for key, value in latest.payload.items() if key != "time"}
        try:
            reading = _READING.validate_python(values)
        except ValidationError:
            raise DeviceError("the gateway's reading cannot be drawn; try --json.") from None
        return glance(battery, reading, trouble)
