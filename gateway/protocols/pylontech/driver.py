"""The driver for a Pylontech module. It only reads."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from gateway.errors import Declined, DeviceError
from gateway.links.link import Link
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import Health
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.ascii_driver import AsciiDriver
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_traffic import combined, outcome
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.optional_read import OptionalRead
from gateway.protocols.pylontech import identity, telemetry
from gateway.protocols.pylontech.commands import (
    BANK_SUMMARIES,
    RETURN_CODES,
    Command,
    is_master,
    request,
)
from gateway.protocols.pylontech.decoder import PylontechOverhearer
from gateway.protocols.pylontech.settings import decode_settings
from gateway.protocols.pylontech.telemetry import Maker, Record

T = TypeVar("T")

TIMEOUT = 1.0
READS = (
    Command.READINGS,
    Command.FLAGS,
    Command.INVERTER_LIMITS,
    Command.SETTINGS,
    Command.IDENTITY,
    Command.SERIAL_NUMBER,
    Command.FIRMWARE,
)
_BANK_SUMMARY_SIZES = {4, 9, 49}
ONLY_BANK_SUMMARIES = (
    "the inverter asks only for the bank's summaries (60H to 63H); move the inverter to the CAN "
    'socket, or read that socket with protocol "inverter-can"'
)


class PylontechDriver(AsciiDriver):
    """Asks each module by its address, since newer ones ignore a request for all."""

    protocol = dialects.PYLONTECH
    overhearer = PylontechOverhearer
    gap = 0.05
    always_has_settings = False  # some boards in Pylon mode ignore 47H

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._address = bus_address.address
        self._maker: Maker | None = None
        """`None` until 51H has been tried."""
        self._optional: defaultdict[Command, OptionalRead] = defaultdict(OptionalRead)

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._maker = None

    def read_requests(self) -> Iterable[bytes]:
        return [request(command, self._address) for command in READS]

    async def probe(self) -> None:
        await self._read_record()

    async def poll(self) -> Reading:
        record = await self._read_record()
        if self._maker is None and record.depends_on_maker:
            await self._learn_maker()
        maker = self._maker or Maker.UNKNOWN
        reading = record.reading(maker)
        flags = await self._ask_optional(
            Command.FLAGS, lambda reply: telemetry.decode_flags(reply, maker)[self._address]
        )
        limits = await self._ask_optional(Command.INVERTER_LIMITS, telemetry.decode_limits)
        return combined(reading, flags, limits)

    async def refresh_info(self) -> None:
        info = await self._read_identity() or DeviceInfo()
        if self._maker is Maker.PYLONTECH and not is_master(self._address):
            # The master answers 51H in a slave's name, with its own model and firmware.
            own = await self._ask_optional(Command.FIRMWARE, identity.decode_firmware)
            info = replace(own or DeviceInfo(), extra={"master_model": info.model})
        if self._maker is Maker.PYLONTECH:
            info = replace(info, manufacturer="Pylontech")
        numbered = await self._ask_optional(Command.SERIAL_NUMBER, identity.decode_serial_number)
        self.info = replace(info, serial_number=numbered.serial_number if numbered else None)
        if not numbered and self.info == DeviceInfo():
            raise DeviceError("the BMS does not say what it is")

    async def refresh_settings(self) -> None:
        self.settings = await self._ask(Command.SETTINGS, decode_settings)

    def _why_not_overheard(self, frame: Envelope) -> str | None:
        if ascii_envelope.is_reply(frame):
            is_summary = len(frame.data) in _BANK_SUMMARY_SIZES
        else:
            is_summary = frame.second_code in BANK_SUMMARIES
        return ONLY_BANK_SUMMARIES if is_summary else None

    async def _read_record(self) -> Record:
        records = await self._ask(Command.READINGS, telemetry.decode_records)
        if (record := records[self._address]).measurements.is_blank:
            raise DeviceError(f"module {self._address} is absent: its readings are all zero")
        return record

    async def _learn_maker(self) -> None:
        """Ask twice if need be: without the maker, a capacity may come out ten times too small."""
        if not (await self._read_identity() or await self._read_identity()):
            self._maker = Maker.UNKNOWN

    async def _read_identity(self) -> DeviceInfo | None:
        if info := await self._ask_optional(Command.IDENTITY, identity.decode_identity):
            self._maker = Maker.named(info.manufacturer)
        return info

    async def _ask_optional(self, command: Command, decode: Callable[[Envelope], T]) -> T | None:
        return await self._optional[command](partial(self._ask, command, decode))

    async def _ask(self, command: Command, decode: Callable[[Envelope], T]) -> T:
        sent = request(command, self._address)
        asked = ascii_envelope.parse(sent)

        def accept(raw: bytes) -> T | None:
            reply = ascii_envelope.parse(raw)
            is_reply = ascii_envelope.is_reply(reply) or ascii_envelope.may_answer(asked, reply)
            if not is_reply or reply.address != self._address:
                return None
            if reply.second_code:
                reason = outcome(reply.second_code, RETURN_CODES)
                raise Declined(f"the BMS declined {command:02X}H: {reason}")
            return decode(reply)

        if command is not Command.READINGS:
            return await self.requester.ask(sent, accept, TIMEOUT)
        return await dialects.ask_judged(self.requester, self.protocol, sent, accept, TIMEOUT)
