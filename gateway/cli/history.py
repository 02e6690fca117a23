"""`history`: the BMS's own log."""

import csv
import json
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from gateway.cli.support.device import DeviceId, Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end
from gateway.model.reading import HistoryRecord

_NUMBERED = {"cell_voltages": "cell", "temperatures": "temperature"}


@takes_device
def history(
    selection: Selection,
    device_id: DeviceId = None,
    as_json: Annotated[bool, typer.Option("--json/--csv", help="The format.")] = False,
) -> None:
    """Print the BMS's own log as CSV or JSON."""
    from gateway.cli.support.control import open_control
    from gateway.cli.support.terminal import console

    payloads: list[dict[str, Any]] = []
    terminal = console(stderr=True)

    async def fetch() -> None:
        async with open_control(selection, device_id) as control:
            with terminal.status("Reading the history") as status:

                def keep(record: HistoryRecord) -> None:
                    payloads.append(record.as_payload())
                    status.update(progress := f"Read {len(payloads)} records")
                    if not terminal.is_terminal and len(payloads) % 25 == 0:
                        terminal.print(progress)

                await control.history(keep)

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
                write_csv(payloads)


def write_csv(payloads: Sequence[dict[str, Any]]) -> None:
    rows = [_flat(payload) for payload in payloads]
    columns = dict.fromkeys(["time", *(column for row in rows for column in row)])
    writer = csv.DictWriter(sys.stdout, list(columns))
    writer.writeheader()
    writer.writerows(rows)


def _flat(payload: dict[str, Any]) -> dict[str, object]:
    row: dict[str, object] = {}
    for key, value in (payload | payload["extra"]).items():
        if key in _NUMBERED:
            row |= {f"{_NUMBERED[key]}_{n}": each for n, each in enumerate(value or (), 1)}
        elif key != "extra" and value is not None:
            row[key] = _as_text(" ".join(map(str, value)) if isinstance(value, list) else value)
    return row


def _as_text(value: object) -> object:
    """The value, quoted if a spreadsheet would otherwise run it as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_formula else value
