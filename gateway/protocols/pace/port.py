"""Reads the packs behind one port, with as few requests as its `Wiring` allows.

On RS485 each pack is asked by its number. On a master's RS232 socket, one request for all packs
serves the whole rack.

A port with several devices first asks for all packs, and one with a single device by number. A
relayed pack is read from the reply for all, since only that says how many packs there are. If that
request keeps failing, as with mixed firmware or a line that loses characters, numbers are used.
So they are with a TDT master, which sends only one record at a time.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from gateway.errors import Declined, DeviceError, FrameError, NoReply, NoReplyCause, OtherProtocol
from gateway.links.link import Link, Listener
from gateway.model import Reading
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.ascii_records import ALL_PACKS, Codes
from gateway.protocols.base.ascii_traffic import combined
from gateway.protocols.base.driver import Outcome
from gateway.protocols.base.fields import require
from gateway.protocols.base.optional_read import OptionalRead
from gateway.protocols.base.requester import Requester
from gateway.protocols.pace.commands import (
    LATE_FOR,
    MASTER,
    TIMEOUT,
    Command,
    request,
    require_success,
)
from gateway.protocols.pace.flags import decode_codes, decode_flags
from gateway.protocols.pace.flags_by_number import FlagsByNumber
from gateway.protocols.pace.numbering import PackNumbering
from gateway.protocols.pace.telemetry import PackRecords, decode_readings
from gateway.protocols.pace.wiring import Wiring

T = TypeVar("T")

Readings = PackRecords[Reading | None]
Decode = Callable[..., PackRecords[T]]
_MAX_IGNORED_CHECKS = 2


class Port(Listener):
    """What is known of one link's packs. All their drivers share it, and it ends with the link."""

    def __init__(self) -> None:
        self.wiring = Wiring()
        self._ignored_checks: Counter[int] = Counter()
        self._tries_all: bool | None = None
        """Whether the next poll asks for all packs, while the wiring is not known."""
        self._unanswered_at = -math.inf
        self._readings_of_all, self._flags_of_all = OptionalRead(), OptionalRead()
        self._flags_by_number = FlagsByNumber()
        self._numbering = PackNumbering()

    @classmethod
    def of(cls, link: Link) -> "Port":
        for listener in link.listeners:
            if isinstance(listener, cls):
                return listener
        link.listeners.append(port := cls())
        return port

    @property
    def may_get_late_replies(self) -> bool:
        return time.monotonic() - self._unanswered_at < LATE_FOR

    def note_unanswered(self) -> None:
        self._unanswered_at = time.monotonic()

    async def poll(self, requester: Requester, address: int) -> dict[int, Outcome]:
        """The outcome for this pack, and for every other pack that the same requests served."""
        asks_all = self._is_worth_asking_all(address)
        outcomes = await self._poll_all(requester) if asks_all else {}
        if address in outcomes:
            return outcomes
        readings = await self._ask_by_number(requester, address)
        if not asks_all and self._is_worth_asking_all(address):  # it has proved to be relayed
            outcomes = await self._poll_all(requester)
        if address in outcomes:
            return outcomes
        own = await self._with_flags(requester, readings, {address}, address)
        return outcomes | own

    async def probe(self, requester: Requester, address: int) -> list[int]:
        """The packs that a request shows: a master's reply has those of its whole rack."""
        ask = partial(self._ask, requester, Command.READINGS, address, decode=decode_readings)
        try:
            readings = await ask(ALL_PACKS if address <= MASTER else address)
        except OtherProtocol:
            raise
        except FrameError:  # a TDT master's reply for all lacks the records that it counts
            readings = await ask(address)
        if count := self._numbering.stated_count:
            return list(range(MASTER, count + 1))
        return [number for number, reading in readings.by_pack.items() if reading]

    async def check_for_relay(self, requester: Requester, address: int) -> None:
        """Make sure that a pack above the master really answers for itself.

        Some boards put the asked address into their replies. Such a master would pass for its
        slave, show its own settings and take the slave's writes. Its reply for all gives it away.
        """
        if address <= MASTER or address in self.wiring.relayed:
            return
        while self._ignored_checks[address] < _MAX_IGNORED_CHECKS:
            try:
                self.wiring.learn(await self._ask_all(requester, address), address)
            except (NoReply, Declined):
                self._ignored_checks[address] += 1
            else:
                self._ignored_checks[address] = 0
                return

    async def _ask_all(self, requester: Requester, address: int) -> Readings:
        return await self._ask(requester, Command.READINGS, address, ALL_PACKS, decode_readings)

    async def ask_codes(self, requester: Requester, address: int) -> Codes:
        records = await self._ask(requester, Command.FLAGS, address, address, decode_codes)
        codes = self.wiring.by_device(records)
        require(address in codes, f"it has no flags of pack {address}")
        return codes[address]

    def _is_worth_asking_all(self, address: int) -> bool:
        if self._numbering.stated_count:
            return False
        is_shared = len(self.wiring.addresses) > 1
        if self.wiring.master is not None:
            return is_shared or address in self.wiring.relayed or bool(self._tries_all)
        return not self.wiring.is_rs485 and (
            is_shared if self._tries_all is None else self._tries_all
        )

    async def _poll_all(self, requester: Requester) -> dict[int, Outcome]:
        """Empty if the packs cannot be read that way."""
        asked = min(self.wiring.addresses) if self.wiring.master is None else self.wiring.master
        try:
            ask = partial(self._ask_all, requester, asked)
            if not (readings := await self._readings_of_all(ask)):
                return {}
            self.wiring.learn(readings, asked)
            is_whole_rack = readings.is_counted and self.wiring.master is not None
            served = (
                self.wiring.addresses if is_whole_rack else set(self.wiring.by_device(readings))
            )
            # One record may be all that a master has, or the echo of a pack on RS485.
            self._tries_all = len(self.wiring.addresses) == 1 and bool(
                served & self.wiring.addresses
            )
            return await self._with_flags(requester, readings, served, ALL_PACKS)
        except (NoReply, FrameError, Declined) as error:
            return dict.fromkeys(self.wiring.addresses, error)

    async def _ask_by_number(self, requester: Requester, address: int) -> Readings:
        try:
            readings = await self._ask(
                requester, Command.READINGS, address, address, decode_readings
            )
        except OtherProtocol:
            raise
        except (NoReply, Declined):
            self._tries_all = True
            raise
        self._tries_all = False
        self.wiring.learn(readings, address)
        return readings

    async def _with_flags(
        self, requester: Requester, readings: Readings, served: set[int], number: int
    ) -> dict[int, Outcome]:
        """`number` is what the readings were asked for with."""
        measured = self.wiring.by_device(readings)
        wanted = served & self.wiring.addresses
        present = {n: each for n, each in measured.items() if each and n in wanted}
        outcomes: dict[int, Outcome] = {n: _absence(n, readings) for n in served - set(present)}
        for_all = None
        if present and number == ALL_PACKS:
            for_all = await self._flags_of_all(partial(self._ask_all_codes, requester, readings))
        ask = partial(self.ask_codes, requester)
        by_device = for_all or await self._flags_by_number.ask_each(present, ask)
        for address, reading in present.items():
            if isinstance(codes := by_device.get(address), DeviceError):
                outcomes[address] = codes
            else:
                outcomes[address] = combined(reading, decode_flags(codes) if codes else None)
        return outcomes

    async def _ask_all_codes(self, requester: Requester, readings: Readings) -> dict[int, Codes]:
        codes = await self._ask(requester, Command.FLAGS, readings.sender, ALL_PACKS, decode_codes)
        is_same_rack = codes.by_pack.keys() == readings.by_pack.keys()
        require(is_same_rack, "the flags are of other packs than the readings")
        for number, reading in readings.by_pack.items():
            # With tails of mixed lengths, the last byte of one can pass for the next cell count.
            cells = reading and reading.cell_voltages
            is_aligned = not cells or len(cells) == len(codes.by_pack[number].cells)
            require(is_aligned, "the flags are of other cells than the readings")
        return self.wiring.by_device(codes)

    async def _ask(
        self, requester: Requester, command: Command, address: int, number: int, decode: Decode[T]
    ) -> PackRecords[T]:
        """Send 42H or 44H to `address`, for the pack `number` or for all."""
        ask = partial(self._ask_once, requester, command, address, number, decode)
        if not self._numbering.stated_count:
            try:
                return await ask()
            except NoReply:
                if not self._numbering.stated_count:  # else this very reply has shown a TDT
                    raise
        if self.may_get_late_replies:
            await ask()  # a TDT's replies do not name their pack, so this may be another's late one
        return await ask()

    async def _ask_once(
        self, requester: Requester, command: Command, address: int, number: int, decode: Decode[T]
    ) -> PackRecords[T]:
        others: list[PackRecords[T]] = []

        def accept(raw: bytes) -> PackRecords[T] | None:
            if not ascii_envelope.is_reply(reply := ascii_envelope.parse(raw)):
                return None
            if reply.second_code and reply.address != address and self.wiring.is_rs485:
                return None
            require_success(command, reply.second_code)
            records = decode(reply, asked_all=number == ALL_PACKS)
            records = self._numbering.resolve(records, number)
            is_for_all = number == ALL_PACKS or records.is_counted
            if is_for_all or number in self.wiring.by_device(records):
                return records
            others.append(records)
            return None

        sent = request(command, address, bytes([number]))
        self._numbering.note_request(number)
        try:
            return await dialects.ask_judged(requester, dialects.PACE, sent, accept, TIMEOUT)
        except (NoReply, FrameError):
            self.note_unanswered()
            if command is Command.READINGS:
                # It may be another make now, to which some of a PACE's reads are writes.
                self.wiring.senders.clear()
            if others:
                self._numbering.note_only_reply(others[-1], number)
                [other] = others[-1].by_pack
                message = f"pack {other} answered in place of pack {number}; check the address"
                raise NoReply(NoReplyCause.OTHERS, message) from None
            raise


def _absence(address: int, readings: Readings) -> DeviceError:
    listed = ", ".join(str(number) for number, each in readings.by_pack.items() if each)
    if address in readings.by_pack or not listed:
        return DeviceError(f"pack {address} is absent: its readings are all zero")
    return DeviceError(
        f"pack {address} is absent: the reply has only pack {listed}; check its "
        "address and its link cable"
    )
