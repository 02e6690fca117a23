"""The file's format. Its version is SQLite's `user_version`."""

import sqlite3
from collections.abc import Sequence

# Entry n takes a file from version n to n + 1. Add entries; never edit a released one.
MIGRATIONS: Sequence[str] = (
    """
    CREATE TABLE counters (
        battery TEXT PRIMARY KEY, charged_wh REAL NOT NULL, discharged_wh REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL
    );
    CREATE TABLE notices (
        id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL
    );
    CREATE TABLE backups (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        device TEXT NOT NULL, protocol TEXT NOT NULL, time REAL NOT NULL, settings TEXT NOT NULL
    );
    """,
    """
    CREATE TABLE packs (
        device TEXT PRIMARY KEY, identity TEXT NOT NULL, expected TEXT
    ) WITHOUT ROWID;
    ALTER TABLE backups ADD COLUMN identity TEXT;
    CREATE TABLE counter_resets (battery TEXT PRIMARY KEY, resets INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE cells (device TEXT PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE incidents (
        id INTEGER PRIMARY KEY AUTOINCREMENT, device TEXT NOT NULL, time REAL NOT NULL,
        name TEXT NOT NULL, summary TEXT NOT NULL, cell INTEGER, is_routine INTEGER NOT NULL,
        is_published INTEGER NOT NULL DEFAULT 0, readings BLOB NOT NULL
    );
    """,
)


class NewerFormat(Exception):
    """The file was written by a later release."""


def migrate(database: sqlite3.Connection, migrations: Sequence[str] = MIGRATIONS) -> None:
    """Each step is one transaction, so a power cut leaves the file at one version or the next."""
    [version] = database.execute("PRAGMA user_version").fetchone()
    if version > len(migrations):
        raise NewerFormat(f"format {version}, and this release reads up to {len(migrations)}")
    if version == 0:
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
    for reached, script in enumerate(migrations[version:], version + 1):
        database.executescript(
            f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {reached}; COMMIT"
        )
