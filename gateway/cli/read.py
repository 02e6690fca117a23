"""`read`: a reading without a broker."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.support.device import DeviceId, Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end, run_until_stopped
from gateway.cli.support.options import AsJson
from gateway.errors import GatewayError, printable

if TYPE_CHECKING:
    from gateway.control.control import Control
    from gateway.model import Reading


@takes_device
def read(
    selection: Selection,
    device_id: DeviceId = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it live.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show one pack at a glance, with no broker."""
    from gateway.cli.support.control import open_control

    async def show() -> None:
        async with open_control(selection, device_id) as control:
            first = await control.next_reading()
            if warning := control.pack_warning:
                print(f"Warning: {warning}.", file=sys.stderr)
            await (_print_json if as_json else _draw)(control, first, watch)

    (run_until_stopped if watch else run_to_its_end)(show())


async def _print_json(control: "Control", first: "Reading", watch: bool) -> None:
    print(json.dumps(first.as_payload()), flush=True)
    while watch:
        try:
            print(json.dumps((await control.next_reading()).as_payload()), flush=True)
        except GatewayError as error:
            print(printable(error), file=sys.stderr)


async def _draw(control: "Control", reading: "Reading", watch: bool) -> None:
    from rich.live import Live

    from gateway.cli.support.glance import glance
    from gateway.cli.support.terminal import console

    terminal = console()
    if not watch:
        terminal.print(glance(control.battery, reading))
        return
    with Live(console=terminal, auto_refresh=False) as live:
        trouble = None
        while True:
            picture = glance(control.battery, reading, trouble)
            if terminal.is_terminal:
                live.update(picture, refresh=True)
            else:
                terminal.print(picture, "")
            try:
                reading, trouble = await control.next_reading(), None
            except GatewayError as error:
                trouble = str(error)
