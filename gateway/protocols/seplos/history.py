"""A Seplos's clock and its log."""

import struct
from datetime import datetime

from gateway.model.reading import HistoryRecord
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.seplos.flags import Flags
from gateway.protocols.seplos.telemetry import build_reading, mend_whole_percent_health

CLOCK = struct.Struct(">H5B")
FIXED_RECORD_SIZE = 97
_TOTALS = "h8H"


def decode_clock(raw: bytes) -> datetime | None:
    require(len(raw) == CLOCK.size, "it is not a date and time")
    try:
        return datetime(*CLOCK.unpack(raw))
    except ValueError:
        return None


def encode_clock(moment: datetime) -> bytes:
    return CLOCK.pack(*moment.timetuple()[:6])


def decode_record(data: bytes, cell_count: int) -> tuple[HistoryRecord, bool]:
    """A record, and whether it says that it is the last. Records do not count their cells."""
    fields = Fields(data)
    _, mark = fields.unpack("2B")
    time, status = decode_clock(fields.take(CLOCK.size)), fields.byte()
    events = fields.take(fields.byte())
    is_fixed = len(data) == FIXED_RECORD_SIZE and (len(events) != 8 or cell_count <= 16)
    if is_fixed:  # what real boards send: always 16 cells and 6 temperatures
        fields, events = Fields(data[27:89]), data[11:17] + data[19:21]
    cells = fields.unpack(f"{16 if is_fixed else cell_count}H")[:cell_count]
    temperature_count = (fields.left - struct.calcsize(_TOTALS)) // 2
    require(2 <= temperature_count <= 10, "it is not a history record")
    reading = build_reading(cells, fields.unpack(f"{temperature_count}H"), fields.unpack(_TOTALS))
    fields.end()
    mend_whole_percent_health(reading, len(events))
    record = HistoryRecord(time, Flags(status=status, events=events).apply(reading))
    return record, is_fixed and mark == 1
