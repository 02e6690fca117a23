"""`read`: one pack at a glance."""

from typing import Annotated

import typer

from gateway.cli.support.device import DeviceId, Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end, run_until_stopped
from gateway.cli.support.options import AsJson


@takes_device
def read(
    selection: Selection,
    device_id: DeviceId = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it live.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show one pack at a glance."""
    from gateway.cli.support.reading_view import ReadingView
    from gateway.cli.support.tools import open_device

    async def show() -> None:
        async with open_device(selection, device_id) as (tools, device):
            await ReadingView(tools, device).show(watch=watch, as_json=as_json)

    (run_until_stopped if watch else run_to_its_end)(show())
