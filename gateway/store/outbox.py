"""Messages that wait for the broker."""

import sqlite3
import zlib
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum, auto
from typing import NamedTuple

from gateway.store import incidents

_ROOM_FOR_THE_REST = 256 * 1024
_ANY_ID = 2**63 - 1
# Part of the file format: rows are deflated against it, so it can never change.
_DICTIONARY = (
    b'"type":"raised","type":"cleared","level":"warning","level":"alarm","name":"command":"id":'
    b'"requested":"value":"error":"members":"missing_members":[],"cell_min_pack":"cell_max_pack":'
    b'"temperature_max":"temperature_min":"packs_online":[0,1,"channel_enabled":true,'
    b'"used_capacity":"charged_capacity_raw":0,"lifetime_discharge":"balancing_reference_voltage":'
    b'"last_protection":"none","last_protection_cell":0,"mosfet_temperatures":['
    b'"charge_switched_off":false,"discharge_switched_off":false,"cycled_capacity":"run_time":'
    b'"probe_count":2,"alarm_bits":0,"status_bits":"port_voltage":"address":0,"current_offset":'
    b'"idle_current":"lifetime_energy_in":"lifetime_energy_out":"system_status":2,'
    b'"alarm_events":[0,0,0,0,0,0,0,0],"float_charging":false,"standby":false,"shut_down":false,'
    b'"heating_requested":false,"waiting_to_top_up":false,"waiting_for_automatic_charge":false,'
    b'"waiting_for_manual_charge":false,"current_limiter_enabled":false,"heater_enabled":false,'
    b'"cell_alarms":{},"temperature_alarms":{},"pack_alarms":{},"broken_wires":[]}}'
    b'{"time":"20","voltage":"current":"power":"soc":"soh":100.0,"soh":null,'
    b'"remaining_capacity":null,"full_capacity":"rated_capacity":"cycles":"status":"discharging",'
    b'"status":"idle","status":"charging","cell_voltages":[3.3,"cell_min":3.,"cell_max":3.,'
    b'"cell_delta":0.0,"cell_min_number":,"cell_max_number":,"temperatures":['
    b'],"mosfet_temperature":,"ambient_temperature":null,"charge_enabled":true,'
    b'"discharge_enabled":true,"balancing":false,"balancing_cells":null,"balancing_cells":[],'
    b'"alarms":[],"warnings":[],"energy_in":,"energy_out":,"extra":{"'
)


class Queue(StrEnum):
    """A table. Notices are events, results and history: they go first and are dropped last."""

    NOTICES = auto()
    READINGS = auto()


class QueuedMessage(NamedTuple):
    topic: str
    """Below the gateway's own topic."""
    payload: bytes


def add(database: sqlite3.Connection, queue: Queue, messages: Iterable[QueuedMessage]) -> int:
    """Returns the id of the last one."""
    rows = ((topic, _deflated(payload)) for topic, payload in messages)
    database.executemany(f"INSERT INTO {queue} (topic, payload) VALUES (?, ?)", rows)
    return int(database.execute("SELECT last_insert_rowid()").fetchone()[0])


def count(database: sqlite3.Connection, after: Mapping[Queue, int] | None = None) -> int:
    """The number of messages after these ids. Ids have no gaps, since rows leave oldest first."""
    total = 0
    for queue in Queue:
        first, last = f"SELECT min(id) FROM {queue} WHERE id > ?", f"SELECT max(id) FROM {queue}"
        start = after[queue] if after else 0
        total += database.execute(f"SELECT ({last}) - ({first}) + 1", (start,)).fetchone()[0] or 0
    return total


def rewrite(
    database: sqlite3.Connection,
    queue: Queue,
    first: int,
    last: int,
    change: Callable[[QueuedMessage], QueuedMessage],
) -> None:
    for number, message in oldest(database, queue, first - 1, max(0, last - first + 1)).items():
        if message and number <= last and (changed := change(message)) != message:
            update = f"UPDATE {queue} SET payload = ? WHERE id = ?"
            database.execute(update, (_deflated(changed.payload), number))


def oldest(
    database: sqlite3.Connection, queue: Queue, after: int, most: int
) -> dict[int, QueuedMessage | None]:
    """The oldest messages, by id. `None` stands for a damaged row."""
    query = f"SELECT id, topic, payload FROM {queue} WHERE id > ? ORDER BY id LIMIT ?"
    rows = database.execute(query, (after, most)).fetchall()
    return {number: _inflated(*row) for number, *row in rows}


def remove(database: sqlite3.Connection, queue: Queue, through: int, most: int) -> int:
    oldest_ids = f"SELECT id FROM {queue} WHERE id <= ? ORDER BY id LIMIT ?"
    return database.execute(
        f"DELETE FROM {queue} WHERE id IN ({oldest_ids})", (through, most)
    ).rowcount


def trim(database: sqlite3.Connection, max_bytes: float) -> None:
    """Drop the oldest until the file fits. Incidents have a limit of their own."""
    max_bytes += incidents.stored_bytes(database)
    has_dropped = False
    for queue in Queue.READINGS, Queue.NOTICES:
        while _size(database, queue) > max_bytes and remove(database, queue, _ANY_ID, 16):
            has_dropped = True
    if has_dropped:
        shrink_file(database)


def _size(database: sqlite3.Connection, queue: Queue) -> int:
    """The size that counts against the limit. Notices get extra room, so readings go first."""
    size: int = database.execute(
        """SELECT (page_count - freelist_count) * page_size
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
    ).fetchone()[0]
    return size if queue is Queue.READINGS else size - _ROOM_FOR_THE_REST


def shrink_file(database: sqlite3.Connection) -> None:
    # Python steps this statement once, and each step frees one page.
    for _ in range(database.execute("PRAGMA freelist_count").fetchone()[0]):
        database.execute("PRAGMA incremental_vacuum(1)")


def _deflated(payload: bytes) -> bytes:
    deflater = zlib.compressobj(wbits=12, memLevel=4, zdict=_DICTIONARY)
    return deflater.compress(payload) + deflater.flush()


def _inflated(topic: str, stored: bytes) -> QueuedMessage | None:
    inflater = zlib.decompressobj(zdict=_DICTIONARY)
    try:
        payload = inflater.decompress(stored)
    except (zlib.error, TypeError):
        return None
    is_topic = isinstance(topic, str) and topic.isprintable() and not set("+#\ufffd") & set(topic)
    return QueuedMessage(topic, payload) if inflater.eof and is_topic else None
