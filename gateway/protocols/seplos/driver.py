"""What the drivers of both Seplos V2 protocols share."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import ClassVar, TypeVar

from gateway.errors import DeviceError
from gateway.model import DeviceInfo, Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.reading import HistoryRecord
from gateway.model.setting import Proof, Snapshot
from gateway.model.values import Switch
from gateway.protocols.base.driver import BusAddress, PolledDriver
from gateway.protocols.seplos import controls, parameters
from gateway.protocols.seplos.commands import Command, Frame
from gateway.protocols.seplos.history import decode_clock, decode_record, encode_clock

T = TypeVar("T")

_READS_OF_A_PACK = (Command.TELEMETRY, Command.ALARMS, Command.PACK_DATA, Command.READ_PARAMETERS)
_READS_WITHOUT_DATA = (
    Command.IDENTITY,
    Command.PROTOCOL_VERSION,
    Command.READ_CLOCK,
    Command.BANK_DATA,
)
MAX_RECORDS = 2000


class SeplosDriver(PolledDriver):
    timeout: ClassVar[float]
    slow_timeout: ClassVar[float]
    """For the parameter block and for writes."""

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._pack = bytes([bus_address.address])
        self._cell_count = 16
        self._block = b""
        self._has_old_commands = True
        """Whether to ask for what only the V1.6 document has; newer modules stay silent."""

    @abstractmethod
    def _request(self, command: Command, data: bytes) -> bytes: ...

    @abstractmethod
    def _reply_to(self, command: Command, raw: bytes) -> Frame | None:
        """The frame, if it can be our pack's reply to this command. Raises `Declined`."""

    def read_requests(self) -> list[bytes]:
        requests = [(command, self._pack) for command in _READS_OF_A_PACK]
        requests += [(command, b"") for command in _READS_WITHOUT_DATA]
        requests += [(Command.HISTORY, self._pack + onward) for onward in (b"\0", b"\1")]
        return [self._request(*request) for request in requests]

    async def refresh_settings(self) -> None:
        await self._read_block()
        if self._has_old_commands:
            with suppress(DeviceError):
                await self._read_clock()

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        current: dict[str, Value] = {}
        if any(setting.block for setting in wanted):
            current |= await self._read_block()
        if controls.CLOCK in wanted:
            current |= await self._read_clock()
        if any(setting.proof is Proof.CONDUCTION for setting in wanted):
            reading = await self.read()
            return Snapshot(current | reading.conduction, reading.may_be_tripped)
        return Snapshot(current)

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        setting, value = next(iter(changes.items()))
        if setting.block:
            block = parameters.with_changes(parameters.checked(self._block), changes)
            self._block = b""  # the phone app may change it before our next write
            await self._command(Command.WRITE_PARAMETERS, block)
        elif setting is controls.CLOCK:
            await self._command(Command.SET_CLOCK, encode_clock(datetime.fromisoformat(str(value))))
        else:
            action = setting.kind.encode(value) if isinstance(setting.kind, Switch) else 0
            await self._command(Command.REMOTE_CONTROL, self._pack + bytes([setting.at, action]))

    async def history(self) -> AsyncIterator[HistoryRecord]:
        def accept(raw: bytes) -> tuple[HistoryRecord | None, bool] | None:
            if not (reply := self._reply_to(Command.HISTORY, raw)):
                return None
            is_empty = reply.second_code or not reply.data
            return (None, True) if is_empty else decode_record(reply.data, self._cell_count)

        for index in range(MAX_RECORDS):
            request = self._request(Command.HISTORY, self._pack + bytes([bool(index)]))
            record, is_last = await self.requester.ask_once(request, accept, self.slow_timeout)
            if record:
                yield record
            if is_last:
                return
        raise DeviceError(f"the history did not end after {MAX_RECORDS} records")

    async def _ask(
        self, command: Command, data: bytes, decode: Callable[[bytes], T], *, slow: bool = False
    ) -> T:
        def accept(raw: bytes) -> T | None:
            reply = self._reply_to(command, raw)
            return decode(reply.data) if reply else None

        timeout = self.slow_timeout if slow else self.timeout
        request = self._request(command, data)
        return await self.requester.ask(request, accept, timeout, at_worst=self.slow_timeout)

    async def _command(self, command: Command, data: bytes = b"", timeout: float = 0) -> Frame:
        def accept(raw: bytes) -> Frame | None:
            reply = self._reply_to(command, raw)
            return reply if reply and len(reply.data) <= 2 else None

        request = self._request(command, data)
        return await self.requester.ask_once(request, accept, timeout or self.slow_timeout)

    async def _read_block(self) -> dict[str, Value]:
        self._block = await self._ask(
            Command.READ_PARAMETERS, self._pack, parameters.checked, slow=True
        )
        return self._learn(parameters.decode_parameters(self._block))

    async def _read_clock(self) -> dict[str, Value]:
        [moment] = await self._ask(Command.READ_CLOCK, b"", lambda data: [decode_clock(data)])
        return self._learn({"clock": moment.isoformat()}) if moment else {}

    async def _with_protocol_version(self, info: DeviceInfo) -> DeviceInfo:
        """4FH answers with no data: the version is the one in the header of its reply."""
        if self._has_old_commands:
            with suppress(DeviceError):
                reply = await self._command(Command.PROTOCOL_VERSION, timeout=self.timeout)
                version = f"{reply.version >> 4}.{reply.version & 0xF}"
                return replace(info, extra=info.extra | {"protocol_version": version})
        return info

    def _learn(self, values: dict[str, Value]) -> dict[str, Value]:
        self.settings = {**(self.settings or {}), **values}
        return values

    def _note(self, reading: Reading) -> Reading:
        self._cell_count = len(reading.cell_voltages or ())
        return reading
