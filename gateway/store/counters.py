"""Energy counters, in Wh."""

import math
import sqlite3
from collections.abc import Mapping

Totals = tuple[float, float]
"""Charged and discharged."""


def load(database: sqlite3.Connection) -> dict[str, Totals]:
    rows = database.execute("SELECT battery, charged_wh, discharged_wh FROM counters")
    return {
        battery: (totals[0], totals[1])
        for battery, *totals in rows
        if all(isinstance(total, float) and 0 <= total < math.inf for total in totals)
    }


def save(database: sqlite3.Connection, counters: Mapping[str, Totals]) -> None:
    database.executemany(
        """INSERT INTO counters VALUES (?, ?, ?) ON CONFLICT (battery) DO UPDATE SET
        charged_wh = max(charged_wh, excluded.charged_wh),
        discharged_wh = max(discharged_wh, excluded.discharged_wh)""",
        [(battery, *totals) for battery, totals in counters.items()],
    )
