"""The pack that is remembered for each configured device."""

import sqlite3
from typing import NamedTuple

from gateway.model.identity import PackIdentity


class RememberedPack(NamedTuple):
    identity: PackIdentity
    expected: PackIdentity | None = None
    """What a write of ours, such as a new cell count, is about to make of it."""


def load(database: sqlite3.Connection) -> dict[str, RememberedPack]:
    """The remembered packs by device. A damaged row is skipped."""
    rows = database.execute("SELECT device, identity, expected FROM packs").fetchall()
    return {
        device: RememberedPack(identity, PackIdentity.from_json(expected))
        for device, stored, expected in rows
        if (identity := PackIdentity.from_json(stored))
    }


def save(database: sqlite3.Connection, device: str, pack: RememberedPack) -> None:
    database.execute(
        "INSERT OR REPLACE INTO packs VALUES (?, ?, ?)",
        (device, pack.identity.to_json(), pack.expected and pack.expected.to_json()),
    )


def delete(database: sqlite3.Connection, device: str) -> None:
    database.execute("DELETE FROM packs WHERE device = ?", (device,))
