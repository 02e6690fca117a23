"""What a pack's settings were before each write."""

import json
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from gateway.model import Value

KEPT_PER_DEVICE = 20


class Backup(NamedTuple):
    id: int
    protocol: str
    time: float
    settings: dict[str, Value]


def add(
    database: sqlite3.Connection, device: str, protocol: str, settings: Mapping[str, Value]
) -> None:
    """Save a backup, unless it equals the latest: retries must not push older ones out."""
    latest = next(iter(newest_first(database, device)), None)
    if latest and (latest.protocol, latest.settings) == (protocol, settings):
        return
    database.execute(
        "INSERT INTO backups (device, protocol, time, settings) VALUES (?, ?, ?, ?)",
        (device, protocol, time.time(), json.dumps(settings)),
    )
    database.execute(
        """DELETE FROM backups WHERE id IN
        (SELECT id FROM backups WHERE device = ? ORDER BY id DESC LIMIT -1 OFFSET ?)""",
        (device, KEPT_PER_DEVICE),
    )


def newest_first(database: sqlite3.Connection, device: str) -> list[Backup]:
    """The device's backups. A damaged row is skipped."""
    query = "SELECT id, protocol, time, settings FROM backups WHERE device = ? ORDER BY id DESC"
    backups = []
    for number, protocol, at, text in database.execute(query, (device,)).fetchall():
        with suppress(ValueError, TypeError):
            backups.append(Backup(number, protocol, at, json.loads(text)))
    return backups
