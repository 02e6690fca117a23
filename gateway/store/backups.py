"""What a pack's settings were before each write."""

import json
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from gateway.model import Value
from gateway.model.identity import PackIdentity

KEPT_PER_DEVICE = 20


class Backup(NamedTuple):
    id: int
    protocol: str
    time: float
    settings: dict[str, Value]
    identity: PackIdentity | None = None
    """The pack that it was taken from; `None` in format 1, or if the pack did not say."""


def add(
    database: sqlite3.Connection,
    device: str,
    protocol: str,
    settings: Mapping[str, Value],
    identity: PackIdentity | None = None,
) -> None:
    """Save a backup, unless it equals the latest: retries must not push older ones out."""
    latest = next(iter(newest_first(database, device)), None)
    if latest and (latest.protocol, latest.settings, latest.identity) == (
        protocol,
        settings,
        identity,
    ):
        return
    database.execute(
        "INSERT INTO backups (device, protocol, time, settings, identity) VALUES (?, ?, ?, ?, ?)",
        (device, protocol, time.time(), json.dumps(settings), identity and identity.to_json()),
    )
    database.execute(
        """DELETE FROM backups WHERE id IN
        (SELECT id FROM backups WHERE device = ? ORDER BY id DESC LIMIT -1 OFFSET ?)""",
        (device, KEPT_PER_DEVICE),
    )


def set_identity(database: sqlite3.Connection, number: int, identity: PackIdentity) -> None:
    database.execute("UPDATE backups SET identity = ? WHERE id = ?", (identity.to_json(), number))


def newest_first(database: sqlite3.Connection, device: str) -> list[Backup]:
    """The device's backups. A damaged row is skipped."""
    query = """SELECT id, protocol, time, settings, identity FROM backups
        WHERE device = ? ORDER BY id DESC"""
    backups = []
    for number, protocol, at, text, identity in database.execute(query, (device,)).fetchall():
        with suppress(ValueError, TypeError):
            settings = dict(json.loads(text))
            backups.append(Backup(number, protocol, at, settings, PackIdentity.from_json(identity)))
    return backups
