"""What a BWBM says of itself: its identity, its clock and its log."""

import re
from datetime import datetime

from gateway.model import DeviceInfo
from gateway.model.reading import HistoryRecord
from gateway.protocols.base.fields import require, text
from gateway.protocols.bwbm import telemetry

NO_RECORD, A_RECORD, LAST_RECORD = 0, 1, 2
_NEVER_SET = datetime(2000, 1, 1).date()


def decode_product(data: bytes) -> DeviceInfo:
    words = text(data.partition(b"\0")[0]) or ""
    versions = dict(re.findall(r"\b([HF]):(\S+)", words))
    model = re.split(r"\b[HF]:", words)[0].strip()
    return DeviceInfo(model=model or None, hardware=versions.get("H"), firmware=versions.get("F"))


def decode_clock(data: bytes) -> datetime | None:
    """`None` from a board that has no clock."""
    require(len(data) == 6, "it is not a date and time")
    try:
        return datetime.strptime(f"20{data.hex(' ')}", "%Y %m %d %H %M %S")
    except ValueError:
        return None


def encode_clock(moment: datetime) -> bytes:
    return bytes.fromhex(f"{moment:%y%m%d%H%M%S}")


def decode_record(data: bytes) -> tuple[HistoryRecord | None, bool]:
    """The record, if there is one, and whether the log ends here."""
    if len(data) == 1:
        return None, True
    require(len(data) > 15 and data[0] in {A_RECORD, LAST_RECORD}, "it is not a history record")
    readers = telemetry.status, telemetry.one_current, *telemetry.AFTER_CURRENT
    reading = telemetry.build_reading(telemetry.read_whole(data[9:], *readers))
    time = decode_clock(data[1:7])
    record = HistoryRecord(time if time and time.date() != _NEVER_SET else None, reading)
    return record, data[0] == LAST_RECORD
