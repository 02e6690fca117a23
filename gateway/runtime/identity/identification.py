"""Gathers what the pack at the end of a link has said of itself."""

import time
from dataclasses import replace

from gateway.errors import Refused
from gateway.model import DeviceInfo, Reading
from gateway.model.identity import PackIdentity
from gateway.protocols.base.driver import Driver, Mode
from gateway.runtime.identity.ownership import MAX_ATTEMPTS, Inquiry

LISTEN_TIME = 12.0
"""A battery that broadcasts may give its model and serial number only every 10 s."""


class Identification:
    """What a pack has said of itself since it last may have been swapped for another.

    The driver's `info` outlasts a swap, so it counts only once it has been renewed.
    """

    def __init__(self, protocol: str, driver: Driver) -> None:
        self.seen = PackIdentity(protocol)
        self.info: DeviceInfo | None = None
        self.reading: Reading | None = None
        self.has_news = True
        """Set whenever `seen` or `inquiry` changes."""
        self.has_had_our_write = False
        self.asked_at = 0.0
        self.attempts = self._answers = 0
        self._driver = driver
        self._driver_info = driver.info
        self._cell_count: int | None = None
        self._is_relayed = False
        self._first_read_at: float | None = None

    @property
    def is_broadcast(self) -> bool:
        """Whether the identity comes unasked, at the pack's own pace."""
        return self._driver.reads_everything and self._driver.mode is Mode.LISTENING

    @property
    def can_be_asked(self) -> bool:
        driver = self._driver
        return driver.reads_everything or not (self._is_relayed or driver.mode is Mode.LISTENING)

    @property
    def inquiry(self) -> Inquiry:
        has_been_read = self.reading or self._driver.reads_everything
        answers = self._answers if has_been_read else 0  # the cell count is part of the answer
        return Inquiry(self.attempts, answers, self.can_be_asked, self.has_had_our_write)

    @property
    def is_complete(self) -> bool:
        """Whether the pack has answered, or nothing more is to be had from it."""
        if self._is_still_listening:
            return bool(self.seen.serial_number)
        inquiry = self.inquiry
        return bool(inquiry.answers) or inquiry.attempts >= MAX_ATTEMPTS or not inquiry.is_possible

    def note_reading(self, reading: Reading) -> None:
        if not self.reading:
            self.has_news, self._first_read_at = True, time.monotonic()
        if self._driver.reads_everything and self.attempts < MAX_ATTEMPTS:
            if not self._is_still_listening:
                self.attempts += 1  # each of its readings gives as much of the identity as there is
                self._answers += 1
            self._take(self._driver.info)
        self.reading = reading
        self.note_unasked_info()
        if (cells := reading.cell_voltages) and len(cells) != self._cell_count:
            self._cell_count = len(cells)
            self._update()

    def note_unasked_info(self) -> None:
        """Take the identity that came with a reading, or was overheard."""
        driver = self._driver
        if (info := driver.info) is not self._driver_info:
            self._driver_info = info
            if info != self.info and (driver.reads_everything or driver.mode is Mode.LISTENING):
                self._take(info)

    async def ask(self) -> None:
        """Ask the pack for its identity. Raises what the driver does."""
        driver, earlier = self._driver, self._driver.info
        self.attempts, self.asked_at, self.has_news = self.attempts + 1, time.monotonic(), True
        if not (self.info or driver.reads_everything):
            driver.info = None  # or the driver would keep the last pack's facts if a reply is lost
        try:
            await driver.refresh_info()
        except Refused:
            self._is_relayed = True
            raise
        finally:
            driver.info = driver.info or earlier
        self._answers += 1
        self._take(driver.info)

    @property
    def _is_still_listening(self) -> bool:
        if not self.is_broadcast:
            return False
        return self._first_read_at is None or time.monotonic() - self._first_read_at < LISTEN_TIME

    def _take(self, info: DeviceInfo | None) -> None:
        if info and self.info and info.cell_count and info.cell_count != self.info.cell_count:
            self._cell_count = info.cell_count  # it is newer than the last reading
        self.info = info
        self._update()

    def _update(self) -> None:
        now = PackIdentity.of(self.seen.protocol, self.info, self._cell_count)
        if not now.serial_number and not self.seen.differs_from(now):
            now = replace(now, serial_number=self.seen.serial_number)  # that reply was lost
        self.seen, self.has_news = now, True
