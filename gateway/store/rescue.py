"""Copies the readable rows out of a damaged state file."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

TABLES = (
    "counters",
    "counter_resets",
    "packs",
    "backups",
    "cells",
    "incidents",
    "notices",
    "readings",
)
"""The most valuable first, since the disk may not hold them all twice."""


def lenient_text(raw: bytes) -> str:
    """Decode text with replacements, so that one flipped bit does not fail a whole query."""
    return raw.decode(errors="replace")


def copy_table(database: sqlite3.Connection, table: str, damaged: Path) -> int:
    """Copy the rows that lie before the damage, and say how many those are."""
    width = len(database.execute(f"PRAGMA table_info({table})").fetchall())
    insert = f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * width)})"
    # A file of an older format lacks the last columns, which may all be NULL.
    readable = (row for row in _readable_rows(damaged, table) if len(row) <= width)
    rows = (row + (None,) * (width - len(row)) for row in readable)
    return database.executemany(insert, rows).rowcount


def _readable_rows(damaged: Path, table: str) -> Iterator[tuple[Any, ...]]:
    read_only = f"{damaged.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(read_only, uri=True)) as old:
        old.text_factory = lenient_text
        old.execute("PRAGMA writable_schema = ON")  # reads on even if the file was cut short
        yield from old.execute(f"SELECT * FROM {table}")
