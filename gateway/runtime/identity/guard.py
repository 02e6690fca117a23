"""Keeps commands from reaching a pack that is not the device's own."""

import time
from collections.abc import Mapping
from contextlib import suppress

from gateway.errors import DeviceError, Reason, Refused
from gateway.model import Setting, Value
from gateway.model.battery import Battery
from gateway.model.identity import PackIdentity
from gateway.protocols.base.driver import Driver
from gateway.runtime.identity.check import IdentityCheck
from gateway.runtime.identity.ownership import MAX_ATTEMPTS, Ownership
from gateway.runtime.readings.impossible import why_misread

SWAP_TIME = 10.0
"""A cable can be moved in this many seconds, so that no poll notices it."""


class PackGuard:
    """What one device's commands ask before they act. Its coroutines need the bus to be held."""

    def __init__(self, check: IdentityCheck, battery: Battery, driver: Driver) -> None:
        self._check = check
        self._battery = battery
        self._driver = driver

    def refuse_if_not_own(self, *, is_write: bool) -> None:
        """Raise `Refused` for a command to another device's pack, or a write to an unknown one."""
        ownership = self._check.ownership
        if ownership is Ownership.FOREIGN or (is_write and ownership is Ownership.UNKNOWN):
            raise Refused(self._check.message, Reason.WRONG_PACK)

    async def confirm(self, *, is_write: bool = True, afresh: bool = False) -> None:
        """Make sure of the pack. Raises `Refused` if it is the wrong one.

        A `DeviceError` means that the pack has not yet said enough. With `afresh`, what it said
        earlier does not count where a swap could have gone unnoticed.
        """
        check = self._check
        if afresh and self._may_be_swapped_unnoticed:
            check.start_over()
        check.identification.has_news = True  # a bus that was only listened to may be free now
        unproven = {Ownership.UNDECIDED, Ownership.PRESUMED} if is_write else {Ownership.UNDECIDED}
        own = check.record.pack
        if check.ownership in unproven and own and own.identity.serial_number:
            await self._ask()
        if check.ownership in unproven and not check.identification.reading:
            check.identification.note_reading(await self._driver.read())
        for _ in range(MAX_ATTEMPTS):  # only so many answers show that it has no serial number
            if check.ownership in unproven:
                await self._ask()
        check.settle()
        self.refuse_if_not_own(is_write=is_write)
        if check.ownership in unproven:
            raise DeviceError("it has not said which pack it is")

    def expect(self, changes: Mapping[Setting, Value]) -> None:
        """Call this before a write, so that a change of ours makes no new pack."""
        self._check.record.expect(changes)
        self._check.identification.has_had_our_write = True

    def expect_nothing(self) -> None:
        """Call this after a write that changed nothing."""
        self._check.record.expect_nothing()

    async def adopt(self) -> PackIdentity:
        """Make the pack that answers now the device's own."""
        check = self._check
        reading = await self._driver.read()
        if fault := why_misread(reading):
            raise DeviceError(f"its reading cannot be true: {fault}")
        if not check.identification.is_broadcast:  # or it would have to be listened to anew
            check.start_over()
        identification = check.identification
        identification.note_reading(reading)
        while not identification.is_complete:
            with suppress(DeviceError, Refused):
                await identification.ask()
        check.record.adopt(identification.seen)
        check.settle()
        return identification.seen

    @property
    def _may_be_swapped_unnoticed(self) -> bool:
        """Whether a command should ask for the identity again.

        It does not where the answer could show no swap that the last poll has missed.
        """
        record = self._check.record
        if not (record.pack and self._check.can_be_swapped_in_use) or self._driver.reads_everything:
            return False
        own = record.pack.identity
        has_rival = any(o != own and o.protocol == own.protocol for o in record.others.values())
        is_old = time.monotonic() - self._battery.read_at > SWAP_TIME
        return bool(own.serial_number) or has_rival or is_old

    async def _ask(self) -> None:
        try:
            await self._check.ask()
        except Refused:
            pass  # a master relays it, so it is judged by its readings
        except DeviceError:
            if self._check.ownership is not Ownership.OWN:  # its own pack may never answer this
                raise
