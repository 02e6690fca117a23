"""Works out whose record a master has sent, when its reply holds only one."""

import time
from collections import defaultdict, deque
from dataclasses import replace
from typing import TypeVar

from gateway.protocols.pace.commands import LATE_FOR, MASTER
from gateway.protocols.pace.telemetry import PackRecords

T = TypeVar("T")

_MAX_REQUESTS_KEPT = 16


class PackNumbering:
    """Learns what the byte before a master's single record means.

    A PACE puts the pack's number there, and a TDT board the number of packs in its rack. So it is a
    count if the only reply to a request names a higher number, and that cannot be a late reply.
    """

    def __init__(self) -> None:
        self.stated_count: int | None = None
        """The number in every reply of a master that does not name its packs."""
        self._unanswered: defaultdict[int, deque[float]] = defaultdict(
            lambda: deque(maxlen=_MAX_REQUESTS_KEPT)
        )
        """For each pack, when the requests were sent that it has not answered."""

    def note_request(self, number: int) -> None:
        self._unanswered[number].append(time.monotonic())

    def note_only_reply(self, records: PackRecords[T], asked: int) -> None:
        """Call this once it is clear that no other reply to the request will come."""
        stated = _stated_by_master(records)
        if stated and stated > max(asked, MASTER) and not self._may_answer_late(stated):
            self.stated_count = stated

    def resolve(self, records: PackRecords[T], asked: int) -> PackRecords[T]:
        """The reply to a request for the pack `asked`, with its record under the right number."""
        if not (stated := _stated_by_master(records)):
            return records
        if stated != self.stated_count:  # the rack has changed, or the guess was wrong
            self.stated_count = None
        number = max(asked, MASTER)  # 0 means the pack that the cable is in
        if number > stated or (number < stated and not self.stated_count):
            return records
        if self._unanswered[asked]:
            self._unanswered[asked].popleft()
        return replace(records, by_pack={number: records.by_pack[stated]})

    def _may_answer_late(self, number: int) -> bool:
        return any(time.monotonic() - at < LATE_FOR for at in self._unanswered[number])


def _stated_by_master(records: PackRecords[T]) -> int | None:
    """The number in a master's reply of one record."""
    is_single = records.sender == MASTER and not records.is_counted
    return next(iter(records.by_pack)) if is_single else None
