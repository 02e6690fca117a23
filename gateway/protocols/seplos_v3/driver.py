"""The driver for a Seplos V3: polled on a free wire or over Bluetooth, overheard in a bank."""

import math
import time
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial

from gateway.errors import (
    Declined,
    DeviceError,
    FrameError,
    NoReply,
    Reason,
    Refused,
    SendingBlocked,
)
from gateway.links.link import Link, Listener
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Snapshot
from gateway.protocols.base import modbus
from gateway.protocols.base.driver import TOTALS, BusAddress, Outcome, PackKey
from gateway.protocols.base.guarded import GuardedDriver
from gateway.protocols.base.modbus import ModbusFunction
from gateway.protocols.base.periodic_read import PeriodicRead
from gateway.protocols.base.supported_commands import SupportedCommands
from gateway.protocols.seplos_v3 import blocks, requests, telemetry
from gateway.protocols.seplos_v3.identity import MAKER, decode_identity
from gateway.protocols.seplos_v3.overhearer import BankOverhearer
from gateway.protocols.seplos_v3.requests import MASTER, Read, Unsupported
from gateway.protocols.seplos_v3.settings import WRITABLE_REGISTERS, decode_settings, encode_setting

PROBE_TIMEOUT = 1.0
_CELL_SUM_TOLERANCE = 0.01
_PACK_LIST_LIFETIME = 10.0
_LOOK_FOR_SLAVES_EVERY = 60.0
_ONLY_READINGS_OF_SLAVES = "a master's Bluetooth module gives only the readings of its slaves"


class _PackList(Listener):
    """The packs that a Bluetooth master last reported. The drivers on its link share one."""

    def __init__(self) -> None:
        self.addresses: list[int] = []
        self.read_at = -math.inf

    @classmethod
    def on(cls, link: Link) -> "_PackList":
        if not (shared := next((each for each in link.listeners if isinstance(each, cls)), None)):
            link.listeners.append(shared := cls())
        return shared


class SeplosV3Driver(GuardedDriver):
    frames = blocks.FRAMES
    gap = 0.05
    overhearer = BankOverhearer
    master_round = 3.0

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._address = bus_address.address
        self._requests = requests.on_a_wire(self._address)
        self._is_wireless = self._leads_a_bank = False
        self._is_first_poll = True
        self._supported = SupportedCommands()
        self._bank_totals = PeriodicRead()

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._pack_list = _PackList.on(link)
        if link.endpoint.kind == "ble" and not self._is_wireless:
            self._is_wireless, self._requests = True, requests.over_bluetooth(self._address)
            self.may_report_totals = self._address == MASTER

    @property
    def why_read_only(self) -> str | None:
        if self._is_wireless:
            return "no write is known to work on a Seplos V3 over Bluetooth; use RS485"
        return None

    def read_requests(self) -> Iterable[bytes]:
        return (read.encode() for read in self._requests.all())

    def check_request(self, request: bytes) -> None:
        """Beside the reads, only the write of one setting: reset and the bootloader lie near."""
        if not self.may_write:
            super().check_request(request)
        elif request not in self.read_requests() and not self._is_allowed_write(request):
            raise SendingBlocked("a Seplos V3 is sent only reads, and on a wire single settings")

    def _is_allowed_write(self, request: bytes) -> bool:
        frame = modbus.parse(request)
        if self.why_read_only or frame.function != ModbusFunction.WRITE_REGISTERS:
            return False
        register, count = frame.start_and_count
        return count == 1 and register in WRITABLE_REGISTERS

    async def poll(self) -> Reading:
        asked = self._requests
        if self._is_wireless and self._address != MASTER:
            await self._require_online()
        parts = {read.block: await self._ask(read) for read in (asked.totals, asked.cells)}
        if flags := await self._ask_if_supported(asked.flags):
            parts[asked.flags.block] = flags
        if self._is_first_poll and asked.parameters:  # they say how many cells and probes count
            self._is_first_poll = False
            with suppress(DeviceError):
                await self._read_parameters()
        if not (reading := telemetry.pack_reading(self._address, parts, self.settings)):
            raise DeviceError(f"pack {self._address} is absent: its values are all zero")
        return reading

    async def poll_packs(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        yield self._address, await self.poll()
        is_due = self._is_wireless and self._address == MASTER and self._bank_totals.is_due
        if is_due and (totals := await self._read_bank()):
            yield TOTALS, totals

    async def probe(self) -> Collection[int] | None:
        await self.wait_until_ready()
        if self._is_wireless:
            await self._read_bank_totals()
            return self._pack_list.addresses or [MASTER]
        identity = Read(self._address, blocks.VIA)
        via = await self.requester.ask(identity.encode(), identity.accept, PROBE_TIMEOUT)
        if not (decode_identity(via).manufacturer or "").startswith(MAKER):
            reading = await self.poll()
            cell_sum = sum(filter(None, reading.cell_voltages or ()))
            if not math.isclose(cell_sum, reading.voltage or 0, rel_tol=_CELL_SUM_TOLERANCE):
                raise FrameError("a Modbus device answers, but not with a Seplos V3's values")
        return None

    async def refresh_info(self) -> None:
        if not (read := self._requests.identity):
            raise Refused(_ONLY_READINGS_OF_SLAVES, Reason.NOT_ALLOWED)
        self.info = decode_identity(await self._ask(read))

    async def refresh_settings(self) -> None:
        if not self._requests.parameters:
            raise Refused(_ONLY_READINGS_OF_SLAVES, Reason.NOT_ALLOWED)
        await self._read_parameters()
        if (read := self._requests.switches) and (coils := await self._ask_if_supported(read)):
            self.settings = {**(self.settings or {}), **decode_settings(read.block, coils)}

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        await self._read_parameters()
        return Snapshot(self.settings or {})

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        [(setting, value)] = changes.items()
        request = modbus.write_request(self._address, setting.at, encode_setting(setting, value))
        accept = partial(self._acknowledges, setting)
        await self.requester.ask_once(request, accept, self._requests.timeout)

    def _acknowledges(self, setting: Setting, raw: bytes) -> bool | None:
        function = ModbusFunction.WRITE_REGISTERS
        requests.raise_if_refused(modbus.parse(raw), self._address, function, "the write")
        return raw == modbus.write_reply(self._address, setting.at, 1) or None

    async def _read_parameters(self) -> None:
        parameters: dict[str, Value] = {}
        for read in self._requests.parameters:
            parameters |= decode_settings(read.block, await self._ask(read))
        self.settings = {**(self.settings or {}), **parameters}

    async def _require_online(self) -> None:
        """A master answers for its slaves, and might go on doing so for one that it has lost."""
        if time.monotonic() - self._pack_list.read_at > _PACK_LIST_LIFETIME:
            await self._read_bank_totals()
        if self._address not in (online := self._pack_list.addresses):
            packs = ", ".join(map(str, online)) or "none"
            raise DeviceError(f"the master has no pack {self._address}; those online are: {packs}")

    async def _read_bank(self) -> Reading | None:
        """The bank's reading, or `None` for a pack that has never had slaves."""
        self.may_report_totals = self._leads_a_bank
        try:
            values = await self._read_bank_totals()
        except DeviceError:
            self._bank_totals.note_failure()
            raise
        self._leads_a_bank |= values["pack_count"] > 1
        self.may_report_totals = self._leads_a_bank
        self._bank_totals.every = 0 if self._leads_a_bank else _LOOK_FOR_SLAVES_EVERY
        self._bank_totals.note_success()
        if not self._leads_a_bank or not values["voltage"]:
            return None
        for read in self._requests.bank[1:]:
            if data := await self._ask_if_supported(read):
                values |= telemetry.live_values(read.block, data)
        return telemetry.as_reading(values)

    async def _read_bank_totals(self) -> telemetry.Values:
        read = self._requests.bank[0]
        values = telemetry.live_values(read.block, await self._ask(read))
        self._pack_list.addresses = values["packs_online"] = telemetry.packs_online(values)
        self._pack_list.read_at = time.monotonic()
        return values

    async def _ask(self, read: Read, *, expects_refusal: bool = False) -> bytes:
        """A Bluetooth module also sends refusals unasked, so there the reply may still follow."""
        refusals: list[Declined] = []

        def accept(raw: bytes) -> bytes | None:
            try:
                return read.accept(raw)
            except Declined as refusal:
                if expects_refusal or not self._is_wireless:
                    raise
                refusals.append(refusal)
                return None

        try:
            data = await self.requester.ask(read.encode(), accept, self._requests.timeout)
        except NoReply as silence:
            raise (refusals[-1] if refusals else silence) from None
        self._supported.answered.add(read.block.start)
        return data

    async def _ask_if_supported(self, read: Read) -> bytes | None:
        """`None` for a block that this board refuses, or always ignores."""
        if self._supported.lacks(read.block.start):
            return None
        try:
            is_untried = read.block.start not in self._supported.answered
            return await self._ask(read, expects_refusal=is_untried)
        except (Unsupported, NoReply) as error:
            is_rejection = isinstance(error, Unsupported)
            if self._supported.explains(read.block.start, is_rejection=is_rejection):
                return None
            raise
