"""The last incidents of each pack."""

import sqlite3
import zlib

import orjson

from gateway.model.incident import Incident, IncidentEntry, IncidentReading

KEPT_PER_DEVICE = 50
_COLUMNS = "time, name, summary, cell, readings"
_HAS_A_TIME = "typeof(time) = 'real'"  # a damaged row may not
_Row = tuple[float, str, str, int | None, bytes]


def add(database: sqlite3.Connection, device: str, incident: Incident, *, is_routine: bool) -> int:
    """Save the start of an incident, and give its number. Routine ones are the first to go."""
    number = database.execute(
        f"INSERT INTO incidents (device, is_routine, {_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)",
        (device, is_routine, *_row(incident)),
    ).lastrowid
    database.execute(
        """DELETE FROM incidents WHERE id IN (SELECT id FROM incidents WHERE device = ?
        ORDER BY is_routine, id DESC LIMIT -1 OFFSET ?)""",
        (device, KEPT_PER_DEVICE),
    )
    return number or 0


def complete(database: sqlite3.Connection, number: int, incident: Incident) -> None:
    """Save the whole of an incident that has been published."""
    database.execute(
        f"UPDATE incidents SET ({_COLUMNS}) = (?, ?, ?, ?, ?), is_published = 1 WHERE id = ?",
        (*_row(incident), number),
    )


def unpublished(database: sqlite3.Connection) -> list[tuple[int, str, Incident]]:
    """Those that a power cut ended early, each with its number and its device."""
    query = f"""SELECT id, device, {_COLUMNS} FROM incidents
        WHERE NOT is_published AND {_HAS_A_TIME} ORDER BY id"""
    rows = database.execute(query).fetchall()
    return [(number, device, found) for number, device, *row in rows if (found := _incident(*row))]


def latest_times(database: sqlite3.Connection) -> dict[tuple[str, str], float]:
    """When each device last had an incident of each name."""
    query = f"SELECT device, name, time FROM incidents WHERE {_HAS_A_TIME} ORDER BY id"
    return {(device, name): at for device, name, at in database.execute(query)}


def newest_first(database: sqlite3.Connection, device: str) -> list[IncidentEntry]:
    query = f"""SELECT id, time, name, summary FROM incidents
        WHERE device = ? AND {_HAS_A_TIME} ORDER BY id DESC"""
    return [IncidentEntry(*row) for row in database.execute(query, (device,))]


def get(database: sqlite3.Connection, device: str, number: int) -> Incident | None:
    """`None` if the device has no such incident, or its row is damaged."""
    query = f"""SELECT {_COLUMNS} FROM incidents
        WHERE device = ? AND CAST(id AS TEXT) = ? AND {_HAS_A_TIME}"""
    # As text, since SQLite refuses a number of over 64 bits.
    row = database.execute(query, (device, str(number))).fetchone()
    return _incident(*row) if row else None


def stored_bytes(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT total(length(readings)) FROM incidents").fetchone()[0])


def _row(incident: Incident) -> _Row:
    readings = zlib.compress(orjson.dumps([tuple(each) for each in incident.readings]))
    return incident.time, incident.name, incident.summary, incident.cell, readings


def _incident(at: float, name: str, summary: str, cell: int | None, blob: bytes) -> Incident | None:
    try:
        readings = [IncidentReading(*each) for each in orjson.loads(zlib.decompress(blob))]
    except (zlib.error, ValueError, TypeError):
        return None
    return Incident(at, name, summary, cell, readings)
