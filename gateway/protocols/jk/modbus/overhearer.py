"""Follows a master pack, which passes its own records and each slave's over the bus in turn.

Only the acknowledgement after a record has an address. If a stretch of the traffic is lost, one
pack's record can meet another's acknowledgement, and both checksums are still right. So a record
must also be from the pack that the master has just asked.
"""

from collections.abc import Iterator
from contextlib import suppress

from gateway.errors import FrameError
from gateway.protocols.base.framing import Found
from gateway.protocols.base.guarded import Overheard, Overhearer
from gateway.protocols.jk.modbus.frame import ALL_TRIGGERS, MASTER, Reply, parse_reply
from gateway.protocols.jk.modbus.registers import LAYOUT
from gateway.protocols.jk.records.cell_info import decode_reading
from gateway.protocols.jk.records.record import RecordType, RecordView
from gateway.protocols.jk.records.settings import decode_settings


class JkOverhearer(Overhearer):
    def __init__(self) -> None:
        self._asked: int | None = None
        """The address in the last intact frame, if that was a trigger."""
        self._has_heard_triggers = False
        self._answering: set[int] = set()

    def hear(self, found: Found) -> Iterator[Overheard]:
        if found.fault:
            return
        asked, self._asked = self._asked, None
        if found.frame in ALL_TRIGGERS:
            self._asked, self._has_heard_triggers = found.frame[0], True
        elif (reply := parse_reply(found.frame)) and self._is_expected(reply.address, asked):
            with suppress(FrameError):
                yield from _contents(reply)

    def _is_expected(self, address: int, asked: int | None) -> bool:
        if address == asked:
            self._answering.add(address)
            return True
        if address != MASTER:
            return not self._has_heard_triggers
        # The master speaks unasked, also straight after it has asked an absent pack.
        if asked not in self._answering:
            return True
        self._answering.remove(asked)
        return False


def _contents(reply: Reply) -> Iterator[Overheard]:
    view = RecordView(reply.record)
    if reply.is_a(RecordType.CELL_INFO):
        # No device info passes, but only inverter boards work under a master.
        yield Overheard(reply.address, decode_reading(view, LAYOUT, is_inverter_board=True))
    elif reply.is_a(RecordType.SETTINGS):
        yield Overheard(reply.address, settings=decode_settings(view, LAYOUT))
