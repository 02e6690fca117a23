"""Works out whose record a master has sent, when it was asked for one pack by number."""

import math
import time
from dataclasses import replace
from typing import TypeVar

from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.pace.commands import LATE_FOR, MASTER
from gateway.protocols.pace.telemetry import PackRecords

T = TypeVar("T")


class PackNumbering:
    """Learns what the byte before a master's single record means.

    A PACE puts the pack's number there, and a TDT board the number of packs in its rack. A reply
    that names a higher number than was asked is therefore a TDT's, unless it can be the late reply
    to an earlier request for that pack.
    """

    def __init__(self) -> None:
        self.states_count = False
        """Whether the master puts the number of packs there, so that no reply names its pack."""
        self._unanswered_since: dict[int, float] = {}

    def note_request(self, number: int) -> None:
        self._unanswered_since[number] = time.monotonic()

    def resolve(self, records: PackRecords[T], asked: int) -> PackRecords[T]:
        """The reply to a request for the pack `asked`, with its record under the right number."""
        if asked == ALL_PACKS or records.sender != MASTER or records.is_counted:
            return records
        [(stated, record)] = records.by_pack.items()
        number = max(asked, MASTER)  # 0 means the pack that the cable is in
        if number < stated and not self._is_reply_owed(stated):
            self.states_count = True
        if number == stated or (number < stated and self.states_count):
            self._unanswered_since.pop(asked, None)
            return replace(records, by_pack={number: record})
        return records

    def _is_reply_owed(self, number: int) -> bool:
        return time.monotonic() - self._unanswered_since.get(number, -math.inf) < LATE_FOR
