"""Downloads both logs of a board, and gives their entries in the order of time."""

from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime

from gateway.errors import DeviceError, Refused
from gateway.model.battery import Health
from gateway.model.reading import HistoryRecord
from gateway.protocols.jk.ble.frame import Command, Request
from gateway.protocols.jk.ble.replies import Replies
from gateway.protocols.jk.records.device_info import Board
from gateway.protocols.jk.records.logs import Page, decode_logbook, decode_page
from gateway.protocols.jk.records.record import RecordType

_ATTEMPTS = 3
_PAGE_TIMEOUT = 3.0


@dataclass
class _Pages:
    """The pages of the detail log that have come, until all before them have come too."""

    next_index: int = 0
    is_complete: bool = False
    early: dict[int, Page] = field(default_factory=dict)
    seen: set[int] = field(default_factory=set)

    def add(self, page: Page) -> list[HistoryRecord]:
        """The entries that are next in order."""
        if page.first_index not in self.seen:
            self.seen.add(page.first_index)
            self.early[page.first_index] = page
        entries = []
        while ready := self.early.pop(self.next_index, None):
            entries += ready.entries
            self.next_index += len(ready.entries)
            self.is_complete = ready.is_last
        return entries

    def rest(self) -> list[HistoryRecord]:
        return [entry for _, page in sorted(self.early.items()) for entry in page.entries]


class LogDownload:
    """One download. A log comes whole after one request, so a lost part means asking again."""

    def __init__(
        self, send: Callable[[bytes], Awaitable[None]], replies: Replies, health: Health
    ) -> None:
        self._send = send
        self._replies = replies
        self._health = health
        self._missing: list[str] = []

    async def records(self, board: Board, run_time: int) -> AsyncIterator[HistoryRecord]:
        """Raises `DeviceError` after the last record if a part never came."""
        has_logbook, has_details = board.takes(Command.LOGBOOK), board.takes(Command.DETAIL_LOG)
        if not (has_logbook or has_details):
            raise Refused("this board lists no log among what it offers")
        events = deque(await self._logbook(run_time) if has_logbook else ())
        if has_details:
            async for entry in self._detail_log():
                while events and _time_of(events[0]) <= _time_of(entry):
                    yield events.popleft()
                yield entry
        for event in events:
            yield event
        if self._missing:
            raise DeviceError(f"{' and '.join(self._missing)} did not come; the signal may be weak")

    async def _logbook(self, run_time: int) -> list[HistoryRecord]:
        now = datetime.now().replace(microsecond=0)
        with self._replies.expect(RecordType.LOGBOOK) as records:
            for _ in range(_ATTEMPTS):
                await self._send(Request(Command.LOGBOOK).encode())
                if record := await records.next(_PAGE_TIMEOUT):
                    return [entry.as_record(now, run_time) for entry in decode_logbook(record)]
        self._missing.append("the logbook")
        return []

    async def _detail_log(self) -> AsyncIterator[HistoryRecord]:
        pages = _Pages()
        for _ in range(_ATTEMPTS):
            seen, bad_frames = len(pages.seen), self._health.bad_frames
            async for page in self._pages():
                for entry in pages.add(page):
                    yield entry
            if pages.is_complete:
                return
            # A log may end without a short page. A gap that two clean downloads share is its own.
            is_clean = self._health.bad_frames == bad_frames
            if is_clean and (not pages.early or len(pages.seen) == seen):
                break
        else:
            self._missing.append("a part of the detail log")
        for entry in pages.rest():
            yield entry

    async def _pages(self) -> AsyncIterator[Page]:
        with self._replies.expect(RecordType.DETAIL_LOG) as records:
            await self._send(Request(Command.DETAIL_LOG).encode())
            while record := await records.next(_PAGE_TIMEOUT):
                yield (page := decode_page(record))
                if page.is_last:
                    return


def _time_of(record: HistoryRecord) -> datetime:
    return record.time or datetime.min
