"""The BMS's log as a file for a spreadsheet."""

import csv
from collections.abc import Sequence
from typing import Any, TextIO

_NUMBERED = {"cell_voltages": "cell", "temperatures": "temperature"}


def write_csv(payloads: Sequence[dict[str, Any]], file: TextIO) -> None:
    rows = [_flat(payload) for payload in payloads]
    columns = dict.fromkeys(["time", *(column for row in rows for column in row)])
    writer = csv.DictWriter(file, list(columns))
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
