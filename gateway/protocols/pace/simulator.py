"""A simulated PACE pack: on RS485, or on RS232 with the slaves that it relays."""

import struct
from dataclasses import replace
from datetime import datetime, timedelta

from gateway.model import Value
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.dialects import BATTERY
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import (
    DemoPack,
    PolledSimulator,
    Quirk,
    SimulatedPack,
    Writes,
)
from gateway.protocols.pace import controls, settings
from gateway.protocols.pace.commands import MASTER, REFUSED, VERSION, Command, request
from gateway.protocols.pace.telemetry import KELVIN, PROBES_WITH_BOARD

Answer = tuple[int, bytes]
"""A return code and data."""

_UNKNOWN_COMMAND = 0x04
_CONTROLS = {setting.at for setting in controls.CONTROLS}
# Resets, calibration and the like. Other makes in this envelope use some of these codes to read.
_HARMFUL = {0x63, 0x7E, 0xA4, 0xA5, 0xA7, *range(0xA9, 0xAE), 0xB3, 0xB4, 0xBD, 0xC3, 0xC4, 0xFF}
# For each code of 99H: the bit of the control byte, and whether the code sets it.
_CONTROL_BITS = {0x08: (0x08, False), 0x09: (0x08, True), 0x0C: (0x01, False), 0x0D: (0x01, True)}


def _factory_settings(cells: int) -> dict[int, tuple[Value, ...]]:
    return {
        Command.READ_CELL_OVERVOLTAGE: (True, 3.6, 3.65, 3.38, 1),
        Command.READ_CELL_UNDERVOLTAGE: (True, 2.8, 2.5, 2.9, 1),
        Command.READ_PACK_OVERVOLTAGE: (True, 3.6 * cells, 3.65 * cells, 3.375 * cells, 1),
        Command.READ_PACK_UNDERVOLTAGE: (True, 2.8 * cells, 2.5 * cells, 2.9 * cells, 1),
        Command.READ_CHARGE_OVERCURRENT: (True, 105, 110, 1),
        Command.READ_DISCHARGE_OVERCURRENT: (True, 105, 110, 1),
        Command.READ_TRANSIENT_OVERCURRENT: (150, 0.1, 150, 0.1),
        Command.READ_SHORT_CIRCUIT: (0.0003,),
        Command.READ_OVERTEMPERATURE: (True, 50, 55, 50, 55, 60, 55),
        Command.READ_UNDERTEMPERATURE: (True, 2, 0, 5, -15, -20, -15),
        Command.READ_MOSFET_TEMPERATURE: (True, 90, 110, 85),
        Command.READ_AMBIENT_TEMPERATURE: (True, -20, -25, -20, 65, 70, 65),
        Command.READ_BALANCING: (3.4, 0.03),
        Command.READ_SLEEP: (3.1, 300),
        Command.READ_FULL_CHARGE: (3.5 * cells, 2, 5),
        Command.READ_CURRENT_LIMITER: (100,),
        Command.READ_INVERTER_PROTOCOLS: ("Pylon", "PACE_Modbus"),
    }


class PaceSimulator(PolledSimulator):
    """Alone on its link it is on RS232, and answers every address. With others it is on RS485."""

    frames = ascii_envelope.FRAMES
    max_cells = 16
    demo_pack = DemoPack(capacity=200)
    real_quirks = frozenset({Quirk.NOISE, Quirk.PIECES, Quirk.WRONG_REPLY})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.is_on_rs232 = not bus_address.shares_link
        self.echoes_address = False
        """Whether its replies carry the address that was asked, and not its own."""
        self.relayed: list[PaceSimulator] = []
        """Packs 2 and up, for a master. One that is `silent` is relayed as zeros."""
        self.tail_size, self.flag_tail_size = 14, 13
        self.protections = self.control_byte = 0
        """Bytes 3 and 6 of the tail of 44H."""
        self.ignored: set[int] = set()
        self.clock_error = timedelta()
        self.groups: dict[int, bytes] = {}
        """The data of each group's reply."""
        for read, values in _factory_settings(pack.cell_count).items():
            group = settings.BY_READ[read]
            named = dict(zip(group.kinds, values, strict=True))
            self._store(group, replace(group, written=None).encode_write(b"", named))
        self.log = [self.log_record(datetime(2030, 1, day)) for day in range(9, 0, -1)]
        """Newest first."""

    def log_record(self, moment: datetime) -> bytes:
        full = round(100 * self.pack.capacity).to_bytes(2)
        return controls.encode_clock(moment) + self._measurements() + full + bytes(11)

    def broadcast(self) -> list[bytes]:
        """The link bus, once a master is given a `period`: it asks its slaves, and they answer."""
        frames = []
        for number, slave in enumerate(self.relayed, MASTER + 1):
            for command in Command.READINGS, Command.FLAGS:
                frames.append(request(command, number, bytes([number])))
                if not slave.silent:
                    data = bytes([0, number]) + slave.record(command)
                    frames.append(
                        ascii_envelope.encode(Envelope(VERSION, number, BATTERY, 0, data))
                    )
        return frames

    def record(self, command: int) -> bytes:
        """This pack's part of a 42H or 44H reply."""
        return self._flags() if command == Command.FLAGS else self._reading()

    def _answer(self, request: bytes) -> bytes | None:
        asked, address = ascii_envelope.parse(request), self.bus_address.address
        if ascii_envelope.is_reply(asked) or asked.second_code in self.ignored:
            return None
        if asked.address != address and not self.is_on_rs232:
            return None
        # Like some real boards, it does not check the version.
        answer = self._answer_to(asked.second_code, asked.data, request)
        sender = asked.address if self.echoes_address else address
        reply = ascii_envelope.encode(Envelope(VERSION, sender, BATTERY, *answer))
        if self._now_and_then(Quirk.WRONG_REPLY):  # characters get lost
            return reply[: len(reply) // 2] + reply[len(reply) // 2 + 4 :]
        return reply

    def _answer_to(self, command: int, data: bytes, raw: bytes) -> Answer:
        if command in {Command.READINGS, Command.FLAGS}:
            return 0, self._records(command, data[0] if data else 0)
        if command in _CONTROLS or command in settings.BY_WRITE or command in _HARMFUL:
            if self._obeys(raw):
                return self._write(command, data)
            return (REFUSED if self.writes is Writes.REFUSE else 0), b""
        if command == Command.HISTORY:
            index = int.from_bytes(data)
            return 0, self.log[index] if index < len(self.log) else b""
        number = f"SIM{self.pack.seed:08}{self.bus_address.address:02}"
        replies = self.groups | {
            Command.FIRMWARE: f"P{self.pack.cell_count}S100A-1812-1.00".encode().ljust(20),
            Command.SERIAL_NUMBER: number.encode().ljust(40),
            Command.READ_CLOCK: controls.encode_clock(datetime.now() + self.clock_error),
        }
        return (0, replies[command]) if command in replies else (_UNKNOWN_COMMAND, b"")

    def _records(self, command: int, number: int) -> bytes:
        packs = [self, *self.relayed]
        if not self.is_on_rs232:
            packs = [self]
        elif number == ALL_PACKS:
            number = len(packs)
        elif MASTER < number <= len(packs):
            packs = [packs[number - 1]]
        else:
            packs, number = [self], min(number, MASTER)
        return bytes([0, number]) + b"".join(each.record(command) for each in packs)

    def _write(self, command: int, data: bytes) -> Answer:
        if group := settings.BY_WRITE.get(command):
            self._store(group, data)
        elif command == Command.SET_CLOCK and (moment := controls.decode_clock(data)):
            self.clock_error = moment - datetime.now()
        elif command == Command.CONTROL and data and data[0] in _CONTROL_BITS:
            bit, is_set = _CONTROL_BITS[data[0]]
            self.control_byte = self.control_byte | bit if is_set else self.control_byte & ~bit
            return 0, bytes([data[0], self.control_byte])
        elif command in {Command.CHARGE_SWITCH, Command.DISCHARGE_SWITCH}:
            return self._switch(command, is_on=data == b"\0")
        return 0, b""

    def _switch(self, command: int, *, is_on: bool) -> Answer:
        pack, is_charge = self.pack, command == Command.CHARGE_SWITCH
        if not is_on and not (pack.discharge_on if is_charge else pack.charge_on):
            return REFUSED, bytes([self._switches])
        if is_charge:
            pack.charge_on = is_on
        else:
            pack.discharge_on = is_on
        return 0, bytes([self._switches])

    def _store(self, group: settings.Group, data: bytes) -> None:
        if group.read == Command.READ_DISCHARGE_OVERCURRENT:
            enabled, warning, protection, delay = struct.unpack(">B2hB", data)
            data = struct.pack(">B2hB", enabled, -warning, -protection, delay)
        self.groups[group.read] = data + self.groups.get(group.read, bytes(group.size))[len(data) :]

    @property
    def _switches(self) -> int:
        charges = self.pack.charge_on and not self.protections & 0x01  # a cell is too high
        return charges << 1 | self.pack.discharge_on << 2

    def _measurements(self) -> bytes:
        (pack := self.pack).move()
        celsius = [*[pack.temperature] * 4, pack.temperature + 4, pack.temperature + 2]
        probes = [round(10 * each) + KELVIN for each in celsius]
        words = [*pack.cells, *probes, round(100 * pack.current), sum(pack.cells)]
        words.append(round(100 * pack.remaining))
        if self.silent:
            words = [*[0] * pack.cell_count, *[KELVIN] * PROBES_WITH_BOARD, 0, 0, 0]
        count = pack.cell_count
        layout = f">B{count}HB{PROBES_WITH_BOARD}Hh2H"
        return struct.pack(layout, count, *words[:count], PROBES_WITH_BOARD, *words[count:])

    def _reading(self) -> bytes:
        pack, capacity = self.pack, round(100 * self.pack.capacity)
        start = self._measurements() + struct.pack(">B3H", 3, capacity, pack.cycles, capacity)
        tail = struct.pack(">B4HBHh", round(pack.soc), *[capacity] * 4, 100, sum(pack.cells), 0)
        return start + tail.ljust(self.tail_size, b"\0")[: self.tail_size]

    def _flags(self) -> bytes:
        pack = self.pack
        codes = bytes([pack.cell_count, *bytes(pack.cell_count), 6, *bytes(6)])
        forced_off = (not pack.charge_on) << 1 | (not pack.discharge_on) << 2
        tail = bytes([0, 0, 0, self.protections, 0, self._switches, self.control_byte | forced_off])
        return codes + tail.ljust(self.flag_tail_size, b"\0")


SIMULATOR = PaceSimulator
