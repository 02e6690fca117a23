"""Records explained for `decode`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from gateway.errors import FrameError
from gateway.protocols.base.message import Message, name_of
from gateway.protocols.jk.records import logs
from gateway.protocols.jk.records.cell_info import decode_reading
from gateway.protocols.jk.records.device_info import Board, decode_board
from gateway.protocols.jk.records.record import Layout, RecordType, RecordView, type_of
from gateway.protocols.jk.records.settings import (
    decode_further_settings,
    decode_settings,
    has_settings_mask,
)

T = TypeVar("T")


class RecordExplainer:
    """Explains the records of one log. Without a device info, their contents tell their layout."""

    def __init__(self, *, is_modbus: bool) -> None:
        self.layout: Layout | None = None
        """Of the latest record that had one."""
        self._is_modbus = is_modbus
        self._board: Board | None = None

    def explain(self, record: bytes) -> Message:
        """Raises `FrameError` if the record's contents do not add up."""
        kind, view = type_of(record), RecordView(record)
        fields: dict[str, Any] = {"type": kind}
        message = Message(record, f"{name_of(RecordType, kind)} record", fields=fields)
        match kind:
            case RecordType.DEVICE_INFO:
                self._board = board = decode_board(record)
                self.layout = board.layout
                settings = decode_further_settings(view, RecordType.DEVICE_INFO, board)
                return replace(message, info=board.info, settings=settings or None)
            case RecordType.CELL_INFO:
                is_pb = self._board.is_inverter_board if self._board else self._is_modbus
                reading = self._in_the_first_that_fits(
                    list(Layout),
                    lambda layout: decode_reading(view, layout, is_inverter_board=is_pb),
                )
                message = replace(message, reading=reading)
                fields["layout"] = str(self.layout)
            case RecordType.SETTINGS:
                jk02 = Layout.JK02_32S if has_settings_mask(view) else Layout.JK02_24S
                settings = self._in_the_first_that_fits(
                    [Layout.JK04, jk02], lambda layout: decode_settings(view, layout)
                )
                message = replace(message, settings=settings)
                fields["layout"] = str(self.layout)
            case RecordType.LOGBOOK:
                fields |= _logbook_fields(record)
            case RecordType.DETAIL_LOG:
                fields |= _page_fields(record)
            case _:
                raise FrameError(f"a JK sends no record of type {kind}")
        return message

    def _in_the_first_that_fits(
        self, layouts: Sequence[Layout], decode: Callable[[Layout], T]
    ) -> T:
        if self._is_modbus:
            layouts = [Layout.JK02_32S]
        faults = []
        for layout in sorted(layouts, key=lambda layout: layout is not self.layout):
            try:
                decoded = decode(layout)
            except FrameError as fault:
                faults.append(fault)
            else:
                self.layout = layout
                return decoded
        raise faults[0]


def _logbook_fields(record: bytes) -> dict[str, Any]:
    entries = logs.decode_logbook(record)
    return {
        "count": len(entries),
        "entries": [{"run_time": at, **logs.describe_event(event)} for at, event in entries],
    }


def _page_fields(record: bytes) -> dict[str, Any]:
    page = logs.decode_page(record)
    payloads = [entry.as_payload() for entry in page.entries]
    return {
        "first_index": page.first_index,
        "count": len(payloads),
        "entries": [
            {key: value for key, value in payload.items() if value is not None}
            for payload in payloads
        ],
    }
