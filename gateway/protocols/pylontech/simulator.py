"""A simulated Pylontech module, or a PACE board in Pylon mode, and an inverter that polls it."""

import struct
from collections.abc import Sequence

from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.dialects import BATTERY
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, PolledSimulator, Quirk, SimulatedPack
from gateway.protocols.pylontech.commands import VERSION, Command, request
from gateway.protocols.pylontech.telemetry import KELVIN, LONG_FORM

_WRITES = (Command.SET_BAUD_RATE, Command.SET_INVERTER_LIMITS, Command.TURN_OFF)
_UNREAD_CHANGES = 0x11
_WRONG_VERSION, _UNKNOWN_COMMAND = 0x01, 0x04
_SHORT_FORM_UP_TO_AH = 65
_PROBES = 5
_BANK_LIMITS = struct.Struct(">2H2hB")


class PylontechSimulator(PolledSimulator):
    """One module. Like the newer ones, it ignores a request for all."""

    frames = ascii_envelope.FRAMES
    max_cells = 16
    demo_pack = DemoPack(cell_count=15, capacity=74)
    real_quirks = frozenset({Quirk.ECHO, Quirk.NOISE, Quirk.PIECES})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.is_pace = False
        """Whether it is a PACE board in Pylon mode."""
        self.ignored: set[int] = set()
        self.protections = 0
        """The status byte of 44H that has the protections."""
        self.inverter_asks: Sequence[Command] = (
            Command.READINGS,
            Command.FLAGS,
            Command.INVERTER_LIMITS,
        )
        """What an inverter asks of this module, once it is given a `period`."""

    def broadcast(self) -> list[bytes]:
        requests = [request(command, self.bus_address.address) for command in self.inverter_asks]
        return [frame for each in requests for frame in (each, self._answer(each)) if frame]

    def _answer(self, request: bytes) -> bytes | None:
        asked, address = ascii_envelope.parse(request), self.bus_address.address
        command = asked.second_code
        if asked.address != address or ascii_envelope.is_reply(asked):
            return None
        if command in self.ignored or asked.data == bytes([ALL_PACKS]):
            return None
        if command in _WRITES:
            self.written.append(request)
        data = self._data(command)
        return_code = _UNKNOWN_COMMAND if data is None else 0
        if asked.version != VERSION and not self.is_pace:
            return_code, data = _WRONG_VERSION, None
        return ascii_envelope.encode(Envelope(VERSION, address, BATTERY, return_code, data or b""))

    def _data(self, command: int) -> bytes | None:
        address = bytes([self.bus_address.address])
        flag = bytes([_UNREAD_CHANGES])
        pace_identity = b"48100-9538\1\0" + b"ShenZhen PACE".ljust(20)
        identity = b"US3000C\0\0\0\1\7" + b"Pylon".ljust(20, b"-")
        serial_number = "" if self.is_pace else f"SIM{self.pack.seed:010}{address[0]:03}"
        replies: dict[int, bytes] = {
            Command.READINGS: flag + address + self._record(),
            Command.FLAGS: flag + address + self._flags(),
            Command.SETTINGS: flag + self._settings(),
            Command.INVERTER_LIMITS: address + self._limits(),
            Command.BANK_LIMITS: self._limits(),
            Command.IDENTITY: pace_identity if self.is_pace else identity,
            Command.SERIAL_NUMBER: address + serial_number.encode().ljust(16)[:16],
            Command.FIRMWARE: address + bytes([1, 3, 0, 6, 9]),
            Command.PROTOCOL_VERSION: b"",
        }
        return replies.get(command)

    def _record(self) -> bytes:
        (pack := self.pack).move()
        probes = [round(10 * pack.temperature) + KELVIN] * _PROBES
        probes[0] += 30  # the board is warmer than the cells
        start = struct.pack(f">B{pack.cell_count}H", pack.cell_count, *pack.cells)
        start += struct.pack(f">B{_PROBES}H", _PROBES, *probes)
        start += struct.pack(">hH", round(10 * pack.current), sum(pack.cells))
        per_ah = 100 if self.is_pace else 1000
        remaining, full = round(pack.remaining * per_ah), round(pack.capacity * per_ah)
        if self.is_pace or pack.capacity <= _SHORT_FORM_UP_TO_AH:
            return start + struct.pack(">HB2H", remaining, 2, full, pack.cycles)
        unused = struct.pack(">HB2H", 0xFFFF, LONG_FORM, 0xFFFF, pack.cycles)
        return start + unused + remaining.to_bytes(3) + full.to_bytes(3)

    def _flags(self) -> bytes:
        pack = self.pack
        codes = bytes([pack.cell_count, *bytes(pack.cell_count), _PROBES, *bytes(_PROBES)])
        switches = pack.charge_on << 1 | pack.discharge_on << 2 | 0x08
        tail = bytes([0, 0, 0, self.protections, switches, 0, 0, 0])
        return codes + (b"\0\6" + tail if self.is_pace else tail + b"\0")

    def _settings(self) -> bytes:
        count, hot, cold = self.pack.cell_count, KELVIN + 600, KELVIN - 100
        charge = struct.pack(">5Hh", 3650, 3050, 2800, hot, cold, 900)
        discharge = struct.pack(">5Hh", 3600 * count, 3060 * count, 2860 * count, hot, cold, -900)
        return charge + discharge

    def _limits(self) -> bytes:
        count, discharge = self.pack.cell_count, 370 if self.is_pace else -370
        return _BANK_LIMITS.pack(3550 * count, 3000 * count, 370, discharge, 0xC0)


SIMULATOR = PylontechSimulator
