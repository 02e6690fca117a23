"""What has been learnt of each pack's cells, as one JSON document a device."""

import sqlite3
from collections.abc import Mapping


def load(database: sqlite3.Connection) -> dict[str, str]:
    return dict(database.execute("SELECT device, record FROM cells").fetchall())


def save(database: sqlite3.Connection, records: Mapping[str, str | None]) -> None:
    """`None` deletes a device's record."""
    for device, record in records.items():
        if record is None:
            database.execute("DELETE FROM cells WHERE device = ?", (device,))
        else:
            database.execute("INSERT OR REPLACE INTO cells VALUES (?, ?)", (device, record))
