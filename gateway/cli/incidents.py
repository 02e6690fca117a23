"""`incidents`: the readings that were kept around a pack's alarms."""

import json
import sys
from datetime import datetime
from typing import Annotated, Any

import typer

from gateway.cli.support.device import DeviceId, Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end


@takes_device
def incidents(
    selection: Selection,
    device_id: DeviceId = None,
    number: Annotated[
        int | None, typer.Argument(metavar="[NUMBER]", help="One from the list, to print.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json/--csv", help="The format.")] = False,
) -> None:
    """List a pack's incidents, or print one as CSV or JSON."""
    from gateway.cli.support.tools import open_device
    from gateway.control.incident_file import write_csv

    async def show() -> None:
        async with open_device(selection, device_id) as (tools, device):
            found = await (tools.incidents() if number is None else tools.incident(number))
        if as_json:
            print(json.dumps(found))
        elif isinstance(found, list):
            _print_list(device.id, found)
        else:
            write_csv(found, sys.stdout)

    run_to_its_end(show())


def _print_list(device_id: str, entries: list[dict[str, Any]]) -> None:
    from rich.table import Table

    from gateway.cli.support.terminal import console

    table = Table("Number", "Time", "Alarm", "What was read", box=None, pad_edge=False)
    for entry in entries:
        local_time = datetime.fromisoformat(entry["time"]).astimezone()
        when = local_time.strftime("%Y-%m-%d %H:%M:%S")
        table.add_row(str(entry["number"]), when, entry["name"], entry["summary"])
    console().print(table if entries else f"{device_id} has had no incidents.")
