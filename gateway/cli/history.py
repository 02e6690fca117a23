"""`history`: the BMS's own log."""

import json
import sys
from typing import Annotated, Any

import typer

from gateway.cli.support.device import DeviceId, Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end
from gateway.control.history_file import write_csv


@takes_device
def history(
    selection: Selection,
    device_id: DeviceId = None,
    as_json: Annotated[bool, typer.Option("--json/--csv", help="The format.")] = False,
) -> None:
    """Print the BMS's own log as CSV or JSON."""
    from gateway.cli.support.terminal import console
    from gateway.cli.support.tools import open_device

    payloads: list[dict[str, Any]] = []
    terminal = console(stderr=True)

    async def fetch() -> None:
        async with open_device(selection, device_id) as (tools, _):
            with terminal.status("Reading the history") as status:

                def keep(record: dict[str, Any]) -> None:
                    payloads.append(record)
                    status.update(progress := f"Read {len(payloads)} records")
                    if not terminal.is_terminal and len(payloads) % 25 == 0:
                        terminal.print(progress)

                await tools.history(keep)

    is_whole = False
    try:
        run_to_its_end(fetch())
        is_whole = True
    finally:  # a long read that fails near its end is still worth having
        if payloads or is_whole:
            terminal.print(f"Read {len(payloads)} records{'' if is_whole else ', but not all'}.")
            if as_json:
                print(json.dumps(payloads, indent=1))
            else:
                write_csv(payloads, sys.stdout)
