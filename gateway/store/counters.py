"""Energy counters, in Wh."""

import math
import sqlite3
from collections.abc import Mapping
from typing import NamedTuple

Totals = tuple[float, float]
"""Charged and discharged."""

KEYS = ("energy_in", "energy_out")
"""The totals' names in a payload."""
MAX_KWH = 1e12


class EnergyCounter(NamedTuple):
    totals: Totals
    resets: int
    """How often the owner has reset it. Of two copies, the one with more resets is the newer."""


def in_kwh(totals: Totals) -> dict[str, float]:
    """The totals as they are published, in whole Wh."""
    return {key: int(wh) / 1000 for key, wh in zip(KEYS, totals, strict=True)}


def watt_hours(kwh: object) -> float:
    """A total from outside. Raises `ValueError` if it cannot be one."""
    if isinstance(kwh, bool) or not isinstance(kwh, int | float) or not 0 <= kwh <= MAX_KWH:
        raise ValueError(kwh)
    return float(round(kwh * 1000))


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


def load_resets(database: sqlite3.Connection) -> dict[str, int]:
    rows = database.execute("SELECT battery, resets FROM counter_resets")
    return {battery: resets for battery, resets in rows if isinstance(resets, int)}


def save_resets(database: sqlite3.Connection, resets: Mapping[str, int]) -> None:
    """Delete the counters that have been reset since they were saved, so that they can fall."""
    saved = load_resets(database)
    for battery, count in resets.items():
        if count > saved.get(battery, 0):
            database.execute("DELETE FROM counters WHERE battery = ?", (battery,))
            database.execute("REPLACE INTO counter_resets VALUES (?, ?)", (battery, count))
