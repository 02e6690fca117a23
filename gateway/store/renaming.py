"""Moves what the state file holds of a battery to its new id."""

import sqlite3

# Each table with its column of ids. `Meters` and `KnownPacks` move their own rows.
_TABLES = {"backups": "device", "cells": "device", "incidents": "device"}


def rename(database: sqlite3.Connection, old: str, new: str) -> None:
    for table, column in _TABLES.items():
        database.execute(
            f"UPDATE OR REPLACE {table} SET {column} = ? WHERE {column} = ?", (new, old)
        )
