"""A PACE's log (A1H). Its records are asked for by index, and 0 is the newest."""

from collections.abc import AsyncIterator, Awaitable, Callable

from gateway.errors import DeviceError
from gateway.model.reading import HistoryRecord
from gateway.protocols.base.ascii_records import Measurements
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.pace.controls import CLOCK_SIZE, decode_clock
from gateway.protocols.pace.telemetry import build_reading

Fetch = Callable[[int], Awaitable[bytes]]
"""Gives the data of the record at an index, or nothing beyond the oldest."""

MAX_RECORDS = 1024
_BATCH = 4
_MAX_NEW_RECORDS = 8


def decode_record(data: bytes) -> HistoryRecord:
    fields = Fields(data)
    time = decode_clock(fields.take(CLOCK_SIZE))
    # The full capacity follows the remaining one at once, with no item count between them.
    measured = Measurements.read(fields)
    full = measured.item_count << 8 | fields.byte()
    require(not measured.is_blank and measured.counts_millivolts, "it is not a history record")
    reading = build_reading(measured, full)
    reading.extra["event_bytes"] = fields.take(fields.left).hex(" ")
    return HistoryRecord(time, reading)


async def oldest_first(fetch: Fetch) -> AsyncIterator[HistoryRecord]:
    """Read the whole log.

    A new record moves every other one up by an index. So after each few, the newest is read again,
    and if it has moved, those few are read anew.
    """
    if not (newest := await fetch(0)):
        return
    index = await _oldest_index(fetch)
    while index >= 0:
        batch = [await fetch(each) for each in range(index, -1, -1)[:_BATCH] if each < MAX_RECORDS]
        if (now_newest := await fetch(0)) != newest:
            index, newest = index + await _index_of(newest, fetch), now_newest
            continue
        index -= _BATCH
        for data in filter(None, batch):
            yield decode_record(data)


async def _oldest_index(fetch: Fetch) -> int:
    present, absent = 0, MAX_RECORDS
    while absent - present > 1:
        middle = (present + absent) // 2
        if await fetch(middle):
            present = middle
        else:
            absent = middle
    return present


async def _index_of(record: bytes, fetch: Fetch) -> int:
    for index in range(1, _MAX_NEW_RECORDS + 1):
        if await fetch(index) == record:
            return index
    raise DeviceError("the history changed while it was being read; read it again")
