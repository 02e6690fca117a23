"""Follows a master pack, which passes its own records and each slave's over the bus in turn."""

from collections.abc import Iterator
from contextlib import suppress

from gateway.errors import FrameError
from gateway.protocols.base.framing import Found
from gateway.protocols.base.guarded import Overheard, Overhearer
from gateway.protocols.jk.modbus.frame import parse_reply
from gateway.protocols.jk.modbus.registers import LAYOUT
from gateway.protocols.jk.records.cell_info import decode_reading
from gateway.protocols.jk.records.record import RecordType, RecordView
from gateway.protocols.jk.records.settings import decode_settings


class JkOverhearer(Overhearer):
    """Needs no requests, since each record comes with its pack's address."""

    def hear(self, found: Found) -> Iterator[Overheard]:
        if found.fault or not (reply := parse_reply(found.frame)):
            return
        view = RecordView(reply.record)
        with suppress(FrameError):
            if reply.is_a(RecordType.CELL_INFO):
                # No device info passes, but only inverter boards work under a master.
                reading = decode_reading(view, LAYOUT, is_inverter_board=True)
                yield Overheard(reply.address, reading=reading)
            elif reply.is_a(RecordType.SETTINGS):
                yield Overheard(reply.address, settings=decode_settings(view, LAYOUT))
