"""Withholds the readings of a pack that is, or may be, another device's."""

import time
from collections.abc import Callable

from gateway.config.layout import DeviceSpec
from gateway.log import FaultLog
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import Battery
from gateway.model.identity import PackIdentity
from gateway.protocols.base.driver import Driver
from gateway.runtime.identity import messages
from gateway.runtime.identity.continuity import follows_on
from gateway.runtime.identity.identification import Identification
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.runtime.identity.ownership import Ownership, PackMatch, match_pack
from gateway.runtime.identity.record import PackRecord
from gateway.runtime.readings.doubt import Doubt

# A pack that ignores the request must not cost its bus a timeout at every poll.
_PROMPT_ATTEMPTS, _ASK_EVERY = 8, 10.0
_WITHHELD = (Ownership.UNDECIDED, Ownership.FOREIGN)


class IdentityCheck:
    """The first stage of one device's pipeline. It keeps track of whose pack answers."""

    def __init__(
        self, device: DeviceSpec, battery: Battery, driver: Driver, packs: KnownPacks
    ) -> None:
        self.record = PackRecord(device.id, packs)
        self.identification = Identification(device.family.name, driver)
        self.can_be_swapped_in_use = device.endpoint.kind != "ble"
        """A Bluetooth connection has the same pack for as long as it lasts. A wire may not."""
        self.asks_first = False
        """Whether even a pack that can be no other device's is identified before it is shown."""
        self.on_possible_swap: Callable[[], None] = lambda: None
        """Called when the readings do not follow on, so that the identity is worth asking for."""
        self.on_other_pack: Callable[[], None] = lambda: None
        """Called when `battery.adopted` has changed, or an unknown pack has replaced another."""
        self._device = device
        self._battery = battery
        self._driver = driver
        self._packs = packs
        self._match = PackMatch(Ownership.UNDECIDED)
        self._last_reading: Reading | None = None
        self._wrong_pack: PackIdentity | None = None
        self._reconnects = self._packs_version = 0
        self._is_settled = False
        self._faults = FaultLog(device=device.id)

    @property
    def ownership(self) -> Ownership:
        """Whose pack answers. It is worked out anew only when something has changed."""
        self._notice_reconnection()
        identification, packs = self.identification, self._packs
        identification.note_unasked_info()
        if identification.has_news or self._packs_version != packs.version:
            own, others = self.record.pack, self.record.others
            self._match = match_pack(identification.seen, own, others, identification.inquiry)
            self._packs_version, identification.has_news = packs.version, False
            self._is_settled = False
        return self._match.ownership

    @property
    def may_publish(self) -> bool:
        """Whether the driver's info, settings and totals are of a pack that is published here."""
        ownership = self.ownership
        may_still_be_wrong = ownership is Ownership.PRESUMED and not self._battery.adopted
        return ownership not in _WITHHELD and not may_still_be_wrong

    @property
    def info(self) -> DeviceInfo | None:
        """What may be published as the device's info: never another device's."""
        if self.may_publish:
            return self.identification.info or self._driver.info
        if self._battery.info or not (pack := self.record.pack):
            return self._battery.info
        own = pack.identity
        return DeviceInfo(
            model=own.model,
            hardware=own.hardware,
            serial_number=own.serial_number,
            cell_count=own.cell_count,
        )

    @property
    def message(self) -> str:
        """What the owner is told about a pack that is not the device's own."""
        own = self.record.pack
        assert own, "without a remembered pack, every pack is the device's own"
        return messages.about(self._match, self._device, own.identity, self.identification.seen)

    @property
    def warning(self) -> str | None:
        return self.message if self.ownership is Ownership.UNKNOWN else None

    def must_ask_about(self, reading: Reading) -> bool:
        """Whether the identity should be asked for before this reading is submitted.

        It takes note of the reading first, which may show that the pack has been swapped.
        """
        self._note(reading)
        ownership, identification = self.ownership, self.identification
        if ownership is Ownership.OWN or self._driver.reads_everything:
            return False
        if not identification.can_be_asked:
            return False
        if ownership is Ownership.PRESUMED:
            return not identification.attempts and (self.asks_first or not self._battery.adopted)
        if ownership is Ownership.UNKNOWN:  # so that the one warning describes it whole
            return not identification.attempts
        is_due = time.monotonic() - identification.asked_at > _ASK_EVERY
        if ownership is Ownership.FOREIGN:  # it may be swapped back between two polls
            return is_due
        return is_due or identification.attempts < _PROMPT_ATTEMPTS

    def doubt_about(self, reading: Reading) -> Doubt | None:
        """Why the reading is withheld, or `None` if it goes on to the next stage."""
        self._note(reading)
        if (ownership := self.ownership) not in _WITHHELD:
            return None
        self.settle()
        return Doubt(ownership.name, self.message, is_final=ownership is Ownership.FOREIGN)

    def note_failed_poll(self) -> None:
        if self.can_be_swapped_in_use:
            self.start_over()

    def start_over(self) -> None:
        """Forget what the pack has said of itself, since another may answer now."""
        self._reconnects = self._battery.health.reconnects
        self.identification = Identification(self._device.family.name, self._driver)

    async def ask(self) -> None:
        """Ask the pack for its identity. Raises what the driver does."""
        self._notice_reconnection()
        driver, earlier = self._driver, self._driver.info
        await self.identification.ask()
        if self.ownership in _WITHHELD and not driver.reads_everything:  # keep no other's info
            driver.info = earlier

    def settle(self) -> None:
        """Act on the ownership: remember the pack, or report it.

        The pipeline calls this only after a plausible reading, so that no garbage is adopted.
        """
        ownership, identification = self.ownership, self.identification
        if ownership is Ownership.OWN:
            self.record.end_old_expectation()
        if self._is_settled:
            return
        self._is_settled = True
        if ownership is Ownership.OWN:
            self.record.follow(identification.seen, is_whole=identification.is_complete)
            self._faults.ended("its own pack answers again")
            self._set_wrong_pack(None)
        elif ownership is Ownership.UNKNOWN:
            self._faults.report(self.message)
            self._set_wrong_pack(identification.seen)
        elif ownership is Ownership.FOREIGN:
            self._set_wrong_pack(identification.seen)

    def _note(self, reading: Reading) -> None:
        if reading is (before := self._last_reading):
            return
        self._last_reading = reading
        self._notice_reconnection()
        # A driver that reads everything brings the identity with each reading.
        may_miss_a_swap = self.can_be_swapped_in_use and not self._driver.reads_everything
        if may_miss_a_swap and before and not follows_on(reading, before):
            self.start_over()
            self.on_possible_swap()
        self.identification.note_reading(reading)

    def _notice_reconnection(self) -> None:
        if self._reconnects != self._battery.health.reconnects:
            self.start_over()

    def _set_wrong_pack(self, pack: PackIdentity | None) -> None:
        """Record the pack that answers in the place of the device's own, if any does."""
        before, self._wrong_pack = self._wrong_pack, pack
        if before is pack or (before and pack and not before.differs_from(pack)):
            return
        self._battery.adopted = pack is None
        if not self._driver.reads_everything:  # what it holds may be of the pack before
            self._driver.settings = None
            if self.ownership is not Ownership.FOREIGN:
                self._driver.info = self.identification.info
        self.on_other_pack()
