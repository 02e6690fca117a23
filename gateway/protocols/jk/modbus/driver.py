"""The driver for a JK on Modbus. It reads whole records by trigger, or overhears a master."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import TypeVar

from gateway.errors import Declined, FrameError, NoReply, Refused
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Snapshot
from gateway.protocols.base import modbus
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import BITS_PER_BYTE
from gateway.protocols.base.fields import require
from gateway.protocols.base.guarded import GuardedDriver, Overheard
from gateway.protocols.base.modbus import ModbusFrame, ModbusFunction
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.overhearer import JkOverhearer
from gateway.protocols.jk.modbus.registers import (
    CHARGE_TIMES,
    LAYOUT,
    WRITTEN_FIELDS,
    encode_write,
    register_of,
)
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.cell_info import add_rated_capacity, decode_reading
from gateway.protocols.jk.records.device_info import Board, decode_board
from gateway.protocols.jk.records.record import RecordType, RecordView
from gateway.protocols.jk.records.settings import decode_further_settings, decode_settings
from gateway.protocols.jk.records.shutdown_rule import check_shutdown_voltage

T = TypeVar("T")

_REPLY_TIMEOUT = 0.5
# A converter may be set to 9600 baud without the configuration saying so.
_SLOWEST_REPLY_TIMEOUT = 1.5
_RETRY_EVERY = 4


class JkModbusDriver(GuardedDriver):
    frames = frame.FRAMES
    gap = 0.12  # after under 50 ms, several packs were seen to answer at once
    overhearer = JkOverhearer
    master_round = 7.0

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._address = bus_address.address
        self._board: Board | None = None
        self._records: dict[RecordType, bytes] = {}
        """As last read, for the settings that share a register with the one that is written."""
        self._stored: dict[str, Value] | None = None
        self._charge_times: dict[str, Value] = {}
        self._pending: Collection[Setting] = ()
        self._failed_reads = 0

    def read_requests(self) -> Iterable[bytes]:
        return [self._model_request, *map(partial(frame.trigger, self._address), frame.TRIGGERS)]

    async def probe(self) -> None:
        await self.requester.ask_once(self._model_request, self._accept_model, self._timeout)

    async def probe_by_write(self) -> None:
        kind = RecordType.DEVICE_INFO
        accept = partial(self._accept_record, kind, decode_board)
        await self.requester.ask_once(frame.trigger(self._address, kind), accept, self._timeout)

    async def poll(self) -> Reading:
        is_pb = bool(self._board and self._board.is_inverter_board)
        reading = await self._read(
            RecordType.CELL_INFO,
            lambda record: decode_reading(RecordView(record), LAYOUT, is_inverter_board=is_pb),
        )
        add_rated_capacity(reading, self.settings)
        return reading

    def on_overheard(self, overheard: Overheard) -> None:
        if overheard.reading:
            add_rated_capacity(overheard.reading, self.settings)
        super().on_overheard(overheard)

    async def refresh_info(self) -> None:
        kind = RecordType.DEVICE_INFO
        self._board = board = await self._read(kind, decode_board)
        further = decode_further_settings(RecordView(self._records[kind]), kind, board)
        self.info = board.info
        self._charge_times = {name: further[name] for name in CHARGE_TIMES if name in further}
        self._merge_settings()

    async def refresh_settings(self) -> None:
        self._stored = await self._read(
            RecordType.SETTINGS, lambda record: decode_settings(RecordView(record), LAYOUT)
        )
        self._merge_settings()

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        self._pending = wanted
        if any(setting.name in CHARGE_TIMES for setting in wanted):
            await self.refresh_info()
        return await super().read_values(wanted)

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        setting = next(iter(changes))
        if not (record := self._records.get(WRITTEN_FIELDS[setting.name].record)):
            raise Refused(f"{setting.name} has not been read, so it cannot be written")
        check_shutdown_voltage(self.settings or {}, changes, self._pending)
        registers = encode_write(changes, record)
        request = modbus.write_request(self._address, setting.at, registers)
        accept = partial(self._accept_write, modbus.parse(request))
        await self.requester.ask_once(request, accept, self._timeout)

    @property
    def _model_request(self) -> bytes:
        """The documented read, which no other make takes for a write."""
        start = register_of(RecordType.DEVICE_INFO, device_info.MODEL)
        function, count = ModbusFunction.READ_HOLDING_REGISTERS, device_info.TEXT_SIZE // 2
        return modbus.read_request(self._address, function, start, count)

    @property
    def _timeout(self) -> float:
        speed = self.requester.link.endpoint.speed
        return _REPLY_TIMEOUT + (frame.REPLY_SIZE * BITS_PER_BYTE / speed if speed else 0)

    def _merge_settings(self) -> None:
        if self._stored is not None:
            self.settings = self._stored | self._charge_times

    async def _read(self, kind: RecordType, decode: Callable[[bytes], T]) -> T:
        """Read a record, with one retry.

        Healthy boards miss a request now and then. A silent address gets the retry only every few
        reads, to leave the bus to the others.
        """
        ask = partial(
            self.requester.ask,
            frame.trigger(self._address, kind),
            partial(self._accept_record, kind, decode),
            self._timeout,
            at_worst=_SLOWEST_REPLY_TIMEOUT,
        )
        may_retry = self._failed_reads % _RETRY_EVERY == 0
        self._failed_reads += 1  # until this one succeeds
        try:
            decoded = await ask()
        except (NoReply, FrameError):
            if not may_retry:
                raise
            decoded = await ask()
        self._failed_reads = 0
        return decoded

    def _accept_record(
        self, kind: RecordType, decode: Callable[[bytes], T], raw: bytes
    ) -> T | None:
        if not (reply := frame.parse_reply(raw)):
            self._raise_if_refusal(modbus.parse(raw), ModbusFunction.WRITE_REGISTERS)
            is_bare = raw == frame.acknowledgement(self._address, kind)
            require(not is_bare, "no intact record came before its acknowledgement")
            return None
        if reply.address != self._address or not reply.is_a(kind):
            return None
        decoded = decode(reply.record)
        self._records[kind] = reply.record
        return decoded

    def _accept_model(self, raw: bytes) -> bool | None:
        reply, function = modbus.parse(raw), ModbusFunction.READ_HOLDING_REGISTERS
        self._raise_if_refusal(reply, function)
        if (reply.address, reply.function) != (self._address, function) or reply.is_request:
            return None
        require(reply.values.startswith(b"JK"), "it names no JK model")
        return True

    def _accept_write(self, request: ModbusFrame, raw: bytes) -> bool | None:
        self._raise_if_refusal(modbus.parse(raw), request.function)
        return raw == modbus.write_reply(self._address, *request.start_and_count) or None

    def _raise_if_refusal(self, reply: ModbusFrame, function: int) -> None:
        if (reply.address, reply.function) == (self._address, function | modbus.EXCEPTION):
            [code] = reply.data
            reason = frame.REFUSALS.get(code, "it gave an unknown reason")
            raise Declined(f"the BMS refused: {reason} (Modbus exception {code})")
