"""Notices JK's records on a port that is configured for the 4E 57 protocol.

They come from the master of a rack, whose bus an inverter depends on, so no request is sent there.
"""

import math
import re
import time

from gateway.errors import SendingBlocked
from gateway.links.link import Listener
from gateway.protocols.base.framing import FrameFormat, Framer
from gateway.protocols.jk.records import record

# Several of a master's cycles.
_GONE_AFTER = 30.0
_RECORDS = FrameFormat(
    header=re.compile(re.escape(record.HEADER)),
    header_size=len(record.HEADER),
    size=lambda _: record.SIZE,
    fault=record.record_fault,
)


class RecordDetector(Listener):
    """Listens to one link for intact records."""

    def __init__(self) -> None:
        self._framer = Framer(_RECORDS)
        self._heard_at = -math.inf

    def on_data(self, data: bytes) -> None:
        for _, fault in self._framer.feed(data):
            if not fault:
                self._heard_at = time.monotonic()

    def raise_if_heard(self) -> None:
        if time.monotonic() - self._heard_at < _GONE_AFTER:
            raise SendingBlocked(
                "this port carries JK's 55 AA EB 90 records, which are not the 4E 57 protocol; "
                'set protocol = "jk-modbus"'
            )
