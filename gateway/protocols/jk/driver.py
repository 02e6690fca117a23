"""The driver for a JK board. One reply holds the reading, the identity and the settings."""

import time
from collections.abc import Mapping
from contextlib import suppress

from gateway.errors import DeviceError
from gateway.links.link import Link
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Proof
from gateway.protocols.base.driver import BusAddress, PolledDriver
from gateway.protocols.jk import frame
from gateway.protocols.jk.frame import Command, Type
from gateway.protocols.jk.other_protocol import RecordDetector
from gateway.protocols.jk.registers import CURRENT_ENCODING, Registers, split_registers
from gateway.protocols.jk.settings import decode_settings, encode_setting
from gateway.protocols.jk.telemetry import decode_info, decode_reading

_USUAL_TIMEOUT = 1.0
_DOCUMENTED_TIMEOUT = 5.0
_ACKNOWLEDGE_TIMEOUT = 0.5
_START_UP_TIME = 20.0
_FIRST_STORED_REGISTER = 0x8E


class JkDriver(PolledDriver):
    frames = frame.FRAMES
    gap = 0.105
    reads_everything = True

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._silent = False
        self._stored: list[bytes] | None = None
        self._encoding: bytes | None = None
        self._had_charge = False
        self._blank_since: float | None = None

    def read_requests(self) -> list[bytes]:
        return [frame.WAKE, frame.READ_ALL]

    def attach(self, link: Link) -> None:
        super().attach(link)
        self._records = RecordDetector()
        link.listeners.append(self._records)

    async def read(self) -> Reading:
        if self._silent:
            self._records.raise_if_heard()
        try:
            return await self._read_all()
        except DeviceError:
            self._records.raise_if_heard()
            raise

    async def _read_all(self) -> Reading:
        if self._silent:
            await self.requester.send(frame.WAKE)
        self._silent = True
        registers, reading = await self.requester.ask(
            frame.READ_ALL, self._table, _USUAL_TIMEOUT, at_worst=_DOCUMENTED_TIMEOUT
        )
        self._silent = False
        self._note_stored(registers, reading)
        self._hide_start_up_zeros(reading)
        return reading

    async def probe(self) -> None:
        await self.requester.send(frame.WAKE)
        await self.read()

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        await self.requester.send(frame.UNLOCK)
        await self._send(frame.write_form_a(_register(changes)))

    async def write_another_way(self, changes: Mapping[Setting, Value]) -> bool:
        if any(setting.proof is Proof.NONE for setting in changes):
            return False
        await self._send(frame.write_form_b(_register(changes)))
        return True

    async def _send(self, request: bytes) -> None:
        # The acknowledgement proves nothing and may be missing. Waiting keeps us off the wire.
        timeout = _ACKNOWLEDGE_TIMEOUT + self.requester.took
        with suppress(DeviceError):
            await self.requester.ask_once(request, _acknowledgement, timeout)

    def _table(self, raw: bytes) -> tuple[Registers, Reading] | None:
        reply = frame.parse(raw)
        if not reply.is_from_bms or reply.command not in {Command.READ, Command.READ_ALL}:
            return None
        registers = split_registers(reply.payload)
        # It comes last, so a reply that stops early lacks it.
        if encoding := registers.get(CURRENT_ENCODING, self._encoding):
            registers[CURRENT_ENCODING] = self._encoding = encoding
        return registers, decode_reading(registers)

    def _note_stored(self, registers: Registers, reading: Reading) -> None:
        stored = [raw for at, raw in registers.items() if at >= _FIRST_STORED_REGISTER]
        if stored == self._stored:
            return
        info, settings = decode_info(registers), decode_settings(registers)
        if reading.full_capacity is None:
            settings.pop("full_capacity", None)
        self._had_charge &= info == self.info
        self._stored, self.info, self.settings = stored, info, settings

    def _hide_start_up_zeros(self, reading: Reading) -> None:
        """Blank the charge and cycles of a board that has just started: both read 0 for 16 s."""
        if reading.soc != 0 or reading.cycles != 0:
            # A new pack may really run down from 1 % with no cycle counted.
            self._had_charge = bool(reading.cycles) or (reading.soc or 0) > 1
            self._blank_since = None
        elif self._had_charge:
            self._blank_since = self._blank_since or time.monotonic()
            if time.monotonic() - self._blank_since < _START_UP_TIME:
                reading.soc = reading.cycles = None


def _register(changes: Mapping[Setting, Value]) -> bytes:
    [(setting, value)] = changes.items()
    return bytes([setting.at]) + encode_setting(setting, value)


def _acknowledgement(raw: bytes) -> bool | None:
    reply = frame.parse(raw)
    return (reply.command == Command.WRITE and reply.type == Type.REPLY) or None
