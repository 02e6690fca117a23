"""An incident as a file for a spreadsheet."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, TextIO

from gateway.control import history_file


def write_csv(payload: Mapping[str, Any], file: TextIO) -> None:
    """One row a reading. Its `seconds` are counted from the alarm."""
    raised_at, columns = datetime.fromisoformat(payload["time"]), payload["readings"]
    rows = []
    for values in zip(*columns.values(), strict=True):
        reading = dict(zip(columns, values, strict=True))
        seconds = (datetime.fromisoformat(reading["time"]) - raised_at).total_seconds()
        rows.append({"seconds": seconds, **reading, "extra": {}})
    history_file.write_csv(rows, file)
