"""The driver for a JK over Bluetooth.

Theory of operation. The board beeps at every request, and streams its cell info once it has been
asked for its settings. So the driver asks as little as it can.

1. On each new link it asks for the device info, which chooses the layout, and then for the
   settings. Nothing else is decoded before the device info has come.
2. Every cell info must add up in that layout. The first that does confirms it, and only then is
   anything written: a register of one layout is a calibration or a preset in another.
3. It asks again only for a command, after a silence, or if the settings were lost on their way.

The board sends more cell infos than are published, so one is decoded only once it is wanted.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from typing import NamedTuple

from gateway.errors import DeviceError, FrameError, LinkError, NoReply, NoReplyCause, Refused
from gateway.links.link import Link
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.reading import HistoryRecord
from gateway.model.setting import Snapshot
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.framing import Framer
from gateway.protocols.base.streaming import StreamingDriver
from gateway.protocols.jk.ble import frame, writes
from gateway.protocols.jk.ble.frame import Command, Request
from gateway.protocols.jk.ble.history import LogDownload
from gateway.protocols.jk.ble.replies import Replies
from gateway.protocols.jk.ble.state import BoardState
from gateway.protocols.jk.records.device_info import Board
from gateway.protocols.jk.records.record import Layout, RecordType, type_of
from gateway.protocols.jk.records.settings import FIELDS
from gateway.protocols.jk.records.shutdown_rule import check_shutdown_voltage

SILENCE = 5.0
"""After this long without a record, the stream is asked for again."""
MAX_SETTINGS_REQUESTS = 4
"""On one link, for settings that never arrive whole."""

_REPLY_TIMEOUT = 2.5
_READ_ACKNOWLEDGEMENT_TIMEOUT, _WRITE_ACKNOWLEDGEMENT_TIMEOUT = 0.5, 1.0
# The maker's app leaves this much between two writes.
_PAUSE_AFTER_WRITE = 0.5
_READS = {RecordType.DEVICE_INFO: Command.DEVICE_INFO, RecordType.SETTINGS: Command.SETTINGS}
# The few settings that show in the cell info, such as the clock, are renewed this often.
_MERGE_SETTINGS_EVERY = 10.0


class _Undecoded(NamedTuple):
    record: bytes
    board: Board
    arrived_at: float
    time: float
    """The same moment by the wall clock."""


class JkBleDriver(StreamingDriver):
    can_listen = False
    timeout = SILENCE

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._state = BoardState()
        self._pending: Collection[Setting] = ()

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._framer, self._replies = Framer(frame.FRAMES), Replies()
        self._state.on_new_link()
        self._undecoded: _Undecoded | None = None
        self._waiting_reads = 0
        self._merge_at = -math.inf
        self._settings_requests = 0
        self._asked_at = self._heard_at = -math.inf
        self._fault: str | None = None

    def read_requests(self) -> Iterable[bytes]:
        commands = *_READS.values(), Command.LOGBOOK, Command.DETAIL_LOG
        return [Request(command).encode() for command in commands]

    async def probe(self) -> None:
        await self._ask(RecordType.DEVICE_INFO)

    async def read(self) -> Reading:
        reading = await super().read()
        if time.monotonic() >= self._merge_at:
            self._merge_settings()
        return reading

    async def refresh_info(self) -> None:
        await self._ask(RecordType.DEVICE_INFO)
        self._merge_settings()

    async def refresh_settings(self) -> None:
        await self._require_stream()
        await self._ask(RecordType.SETTINGS)
        self._merge_settings()

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        board, self._pending = await self._require_stream(), wanted
        fields = [field for each in wanted if (field := FIELDS[board.layout].get(each.name))]
        records = {field.record for field in fields}
        if RecordType.SETTINGS in records or not self._state.has_settings:
            await self._ask(RecordType.SETTINGS)
        if RecordType.DEVICE_INFO in records:
            await self._ask(RecordType.DEVICE_INFO)
        if RecordType.CELL_INFO in records:
            await self.read_next()
        self._merge_settings()
        return Snapshot(
            {**(self.settings or {}), **self._state.values.get(RecordType.CELL_INFO, {})}
        )

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        [(setting, value)] = changes.items()
        board, reading = self._state.confirmed()
        if reason := writes.why_not_writable(setting.name, board):
            raise Refused(reason)
        writes.check_value(setting.name, value, board, reading)
        check_shutdown_voltage(self.settings or {}, changes, self._pending)
        request = writes.encode_write(FIELDS[board.layout][setting.name], value)
        # The acknowledgement proves nothing, but the board is busy until it comes.
        with self._replies.expect(Command.ACKNOWLEDGEMENT) as acknowledgements:
            await self.send(request)
            await acknowledgements.next(_WRITE_ACKNOWLEDGEMENT_TIMEOUT)
        await asyncio.sleep(_PAUSE_AFTER_WRITE)

    async def history(self) -> AsyncIterator[HistoryRecord]:
        board = await self._require_stream()
        if board.layout is not Layout.JK02_32S or not (cell_info := self._state.cell_info):
            raise Refused("only JK boards with firmware 11 or later are known to keep a log")
        download = LogDownload(self.send, self._replies, self.health)
        async for record in download.records(board, cell_info[1].extra["run_time"]):
            yield record

    def on_data(self, data: bytes) -> None:
        for raw, fault in self._framer.feed(data):
            if frame.is_record(raw):
                self._heard_at = time.monotonic()
                self._on_record(raw, fault)
            elif not fault:  # a damaged one is the echo of a request's start, not a bad frame
                self._replies.put(frame.parse_request(raw).register, raw)

    def on_lost(self, error: LinkError) -> None:
        super().on_lost(error)
        self._replies.fail(error)

    async def _receive(self, *, must_be_next: bool) -> Reading:
        self._decode_cell_info()
        self._waiting_reads += 1
        try:
            return await super()._receive(must_be_next=must_be_next)
        finally:
            self._waiting_reads -= 1

    def _on_record(self, record: bytes, fault: str | None) -> None:
        if fault:
            self._note_bad_frame(fault)
        elif type_of(record) != RecordType.CELL_INFO:
            self._on_reply(record)
        elif (board := self._state.board) and self._state.has_device_info:
            self._undecoded = _Undecoded(record, board, self._heard_at, time.time())
            if self._waiting_reads or not self._state.is_confirmed:
                self._decode_cell_info()

    def _on_reply(self, record: bytes) -> None:
        kind = type_of(record)
        try:
            if kind == RecordType.DEVICE_INFO:
                self.info = self._state.take_device_info(record).info
            elif kind == RecordType.SETTINGS:
                self._state.take_settings(record)
        except FrameError as error:
            self._note_bad_frame(str(error))
        else:
            self._merge_at = -math.inf
            self._replies.put(kind, record)

    def _decode_cell_info(self) -> None:
        """Decode the newest cell info, unless that has been done."""
        newest, self._undecoded = self._undecoded, None
        if not newest or newest.board != self._state.board:
            return
        try:
            reading = self._state.take_cell_info(newest.record, newest.board)
        except FrameError as error:
            self._note_bad_frame(str(error))
            return
        reading.time, self._fault = newest.time, None
        self.latest.put(reading, newest.arrived_at)

    def _note_bad_frame(self, fault: str) -> None:
        self.health.bad_frames += 1
        self._fault = fault

    def _merge_settings(self) -> None:
        if merged := self._state.merge_settings():
            self._merge_at = time.monotonic() + _MERGE_SETTINGS_EVERY
            if merged != self.settings:
                self.settings = merged

    async def _require_stream(self) -> Board:
        """For a command, which may be the first thing to use a new link."""
        self._decode_cell_info()
        while not (self._state.board and self._state.cell_info):
            await self.read_next()
        return self._state.board

    async def _start_stream(self) -> None:
        if not self._state.has_device_info:
            await self._ask(RecordType.DEVICE_INFO)
        now = time.monotonic()
        is_silent = now - max(self._heard_at, self._asked_at) >= SILENCE
        lacks_settings = (
            not self._state.has_settings
            and self._settings_requests < MAX_SETTINGS_REQUESTS
            and now - self._asked_at >= _REPLY_TIMEOUT
        )
        if is_silent or lacks_settings or not self._settings_requests:
            await self._request(RecordType.SETTINGS)

    async def _request(self, kind: RecordType) -> None:
        if kind is RecordType.SETTINGS:
            self._settings_requests, self._asked_at = self._settings_requests + 1, time.monotonic()
        await self.send(Request(_READS[kind]).encode())

    async def _ask(self, kind: RecordType) -> None:
        """Request a record, and wait until it has been decoded and the board is free again."""
        replies, self._fault = self._replies, None
        with replies.expect(kind) as records, replies.expect(Command.ACKNOWLEDGEMENT) as ends:
            await self._request(kind)
            if not await records.next(_REPLY_TIMEOUT):
                self.health.timeouts += 1
                raise self._failure()
            await ends.next(_READ_ACKNOWLEDGEMENT_TIMEOUT)

    def _failure(self) -> DeviceError:
        if self._fault:
            return FrameError(f"a record was invalid: {self._fault}")
        return NoReply(
            NoReplyCause.NOTHING,
            "Bluetooth is connected, but no JK record came; the signal may be weak, or the "
            "protocol wrong",
        )
