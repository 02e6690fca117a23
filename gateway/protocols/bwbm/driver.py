"""The driver for a BWBM board."""

from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from gateway.errors import Declined, DeviceError, NoReply
from gateway.links.link import Link
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.reading import HistoryRecord
from gateway.model.setting import Snapshot
from gateway.protocols.base.driver import BusAddress, PolledDriver
from gateway.protocols.base.fields import text
from gateway.protocols.base.requester import Accept
from gateway.protocols.base.supported_commands import SupportedCommands
from gateway.protocols.bwbm import frame, records
from gateway.protocols.bwbm.frame import Frame, Function
from gateway.protocols.bwbm.settings import CLOCK, COUNTERS, encode_write
from gateway.protocols.bwbm.telemetry import Part, build_reading, decode_part

T = TypeVar("T")

_TIMEOUT = 1.0
_BLE_TIMEOUT = _SLOW_TIMEOUT = 2.0
_BLE_GAP = 0.3
MAX_RECORDS = 5000
_DONE = b"\1"
_READS = range(Function.SUMMARY, Function.HISTORY + 1)
_INSTEAD_OF_SUMMARY = (Function.STATUS, Function.CURRENT, Function.CAPACITY, Function.SWITCHES)


class BwbmDriver(PolledDriver):
    frames = frame.FRAMES
    gap = 0.05

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._timeout = _TIMEOUT
        self._supported = SupportedCommands()
        self._currents: int | None = None
        self._unheard_reads = 0

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._currents = None  # it may be another board
        if link.endpoint.kind == "ble":
            self.requester.gap, self._timeout = _BLE_GAP, _BLE_TIMEOUT

    def read_requests(self) -> list[bytes]:
        requests = [(function, b"") for function in Function if function in _READS]
        requests += [(Function.HISTORY, b"\0"), (Function.HISTORY, b"\1")]
        return [Frame(self.bus_address.address, *request).encode() for request in requests]

    async def read(self) -> Reading:
        if not self._supported.answered:
            self._unheard_reads += 1
            if self._unheard_reads % 3 == 0:  # is it absent, or silent only to the full status?
                await self._part(Function.SUMMARY)
        if whole := await self._part(Function.FULL_STATUS):
            self._currents = len(whole["currents"])
            return build_reading(whole)
        parts = await self._part(Function.SUMMARY)
        for function in () if parts else _INSTEAD_OF_SUMMARY:
            parts |= await self._part(function)
        # The summary's own pack voltage is from the same moment as its current, so it wins.
        parts = await self._part(Function.CELLS) | await self._part(Function.TEMPERATURES) | parts
        if "voltage" not in parts:
            self._supported = SupportedCommands()
            raise Declined("the BMS rejects every request for its voltages")
        return build_reading(parts)

    async def refresh_info(self) -> None:
        info = await self._ask(Function.PRODUCT, records.decode_product)
        serial_number = self.info.serial_number if self.info else None
        with suppress(DeviceError):  # not every board has one, and not every one says so
            [serial_number] = await self._ask(Function.SERIAL_NUMBER, lambda data: [text(data)])
        self.info = replace(info, serial_number=serial_number)

    async def refresh_settings(self) -> None:
        await self.read_values(COUNTERS)
        with suppress(DeviceError):
            await self.read_values([CLOCK])

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        stored: dict[str, Value | None] = {}
        conduction, may_be_tripped = {}, False
        if CLOCK in wanted:
            [moment] = await self._ask(Function.READ_CLOCK, lambda d: [records.decode_clock(d)])
            stored["clock"] = moment.isoformat() if moment else None
        if any(setting is not CLOCK for setting in wanted):
            reading = await self.read()
            stored |= {setting.name: getattr(reading, setting.name) for setting in COUNTERS}
            conduction, may_be_tripped = reading.conduction, reading.may_be_tripped
        merged = {**(self.settings or {}), **stored}
        self.settings = {name: value for name, value in merged.items() if value is not None}
        return Snapshot({**self.settings, **conduction}, may_be_tripped)

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        function, data = encode_write(changes, self.settings or {})
        request = Frame(self.bus_address.address, function, data).encode()
        answer = await self.requester.ask_once(
            request, self._accept(function, bytes), self._timeout
        )
        if answer != _DONE:
            raise Declined(f"the BMS declined 0x{function:02X} with the code {answer.hex()}")

    async def history(self) -> AsyncIterator[HistoryRecord]:
        async def ask(data: bytes) -> tuple[HistoryRecord | None, bool]:
            request = Frame(self.bus_address.address, Function.HISTORY, data).encode()
            accept = self._accept(Function.HISTORY, records.decode_record)
            # "No records" is the same frame as the request for the first one.
            return await self.requester.ask_once(
                request, accept, self._timeout, may_mirror=data == b"\0"
            )

        try:
            (record, is_last), onward = await ask(b"\0"), b"\1"
        except Declined:  # the vendor's form of the request has no data
            (record, is_last), onward = await ask(b""), b""
        lost = 0
        for _ in range(MAX_RECORDS):
            if record:
                yield record
            if is_last:
                break
            try:
                record, is_last = await ask(onward)
            except DeviceError:  # a record cannot be asked for twice, so we go on to the next
                record, lost = None, lost + 1
                if lost > 3:
                    raise
        else:
            raise DeviceError(f"the history did not end after {MAX_RECORDS} records")
        if lost:
            raise DeviceError(f"{lost} replies were lost, so records may be missing")

    async def _part(self, function: Function) -> Part:
        """The values of one function, or none if this board does not support it."""
        if self._supported.lacks(function):
            return {}
        try:
            decode = partial(decode_part, function, usual_currents=self._currents)
            part = await self._ask(function, decode)
        except (Declined, NoReply) as error:
            if self._supported.explains(function, is_rejection=isinstance(error, Declined)):
                return {}
            raise
        self._supported.answered.add(function)
        return part

    async def _ask(self, function: Function, decode: Callable[[bytes], T]) -> T:
        request = Frame(self.bus_address.address, function).encode()
        accept = self._accept(function, decode)
        return await self.requester.ask(request, accept, self._timeout, at_worst=_SLOW_TIMEOUT)

    def _accept(self, function: Function, decode: Callable[[bytes], T]) -> Accept[T]:
        def accept(raw: bytes) -> T | None:
            reply = frame.parse(raw)
            if reply.address != self.bus_address.address:
                return None
            if reply.function == Function.REJECTED:
                raise Declined(f"the BMS rejected 0x{function:02X}")
            return decode(reply.data) if reply.function == function and reply.data else None

        return accept
