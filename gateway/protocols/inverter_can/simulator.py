"""A simulated battery that broadcasts to its inverter, in any of the variants."""

import struct
from enum import Enum, auto

from gateway.links.can_frame import join_frame
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, Quirk, SimulatedPack, Simulator
from gateway.protocols.inverter_can.frames import FROM_THE_INVERTER, MAX_DATA, Id
from gateway.protocols.inverter_can.telemetry import KELVIN

_SETS_BETWEEN_NAMES = 10


class Variant(Enum):
    PYLONTECH = auto()
    SMA = auto()
    VICTRON = auto()
    PYLON_V2 = auto()
    DISCOVER = auto()
    DEYE = auto()


class InverterCanSimulator(Simulator):
    real_quirks = frozenset({Quirk.SHUFFLE})
    period = 1.0
    can_id_bits = 11
    demo_pack = DemoPack(capacity=200)

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.variant = Variant.VICTRON
        self.serial_number = f"SIMULATED{pack.seed:07}"
        self.has_inverter = True
        """Whether the inverter's own frames are on the bus too."""
        self.overrides: dict[int, bytes | None] = {}
        """Data to send instead, by id; `None` leaves the frame out."""
        self._sets_sent = 0

    def receive(self, data: bytes) -> list[bytes]:
        self.written.append(data)
        return []

    def broadcast(self) -> list[bytes]:
        self.pack.move()
        by_id = {**self._common(), **self._of_the_variant(), **self.overrides}
        if self.has_inverter:
            by_id[FROM_THE_INVERTER[0]] = bytes(MAX_DATA)
        frames = [join_frame(can_id, data) for can_id, data in by_id.items() if data is not None]
        if Quirk.SHUFFLE in self.quirks:
            self.pack.random.shuffle(frames)
        self._sets_sent += 1
        return frames

    def _common(self) -> dict[int, bytes]:
        pack = self.pack
        steps_per_volt = 10 if self.variant is Variant.DISCOVER else 100
        charge, discharge = (1000 if is_on else 0 for is_on in (pack.charge_on, pack.discharge_on))
        return {
            Id.LIMITS: _words(35.5 * pack.cell_count, charge, discharge, 29 * pack.cell_count),
            Id.STATE_OF_CHARGE: _words(pack.soc, 100),
            Id.MEASUREMENTS: _words(
                pack.voltage * steps_per_volt, pack.current * 10, pack.temperature * 10
            ),
        }

    def _of_the_variant(self) -> dict[int, bytes]:
        pack, celsius = self.pack, self.pack.temperature
        lowest, highest = min(pack.cells), max(pack.cells)
        permissions = (0x80 if pack.charge_on else 0) | (0x40 if pack.discharge_on else 0)
        pylontech: dict[int, bytes] = {
            Id.PYLONTECH_ALARMS: b"\0\0\0\0\x02PN",
            Id.REQUESTS: bytes([permissions, 0]),
            Id.MANUFACTURER: b"PYLON   ",
        }
        sma: dict[int, bytes] = {
            Id.SMA_ALARMS: b"\xaa" * MAX_DATA,
            Id.MANUFACTURER: b"PYLON   ",
            Id.FIRMWARE: b"\0\0\x01\x03" + _words(pack.capacity, 0),
        }
        match self.variant:
            case Variant.PYLONTECH:
                return pylontech
            case Variant.SMA:
                return sma
            case Variant.VICTRON:
                return sma | self._victron()
            case Variant.PYLON_V2:
                extremes = _words(celsius * 10, celsius * 10, highest, lowest)
                return pylontech | {
                    Id.MODEL_OR_EXTREMES: extremes,
                    Id.MODEL_END: _words(1, 2, 3, 4),
                }
            case Variant.DISCOVER:
                return self._discover()
            case Variant.DEYE:
                return pylontech | {
                    Id.MANUFACTURER: b"DY001",
                    Id.DEYE_EXTREMES: _words(highest, lowest, celsius * 10, celsius * 10),
                    Id.MODEL_END: _words(1000, 1000, 0, 0),
                }

    def _victron(self) -> dict[int, bytes]:
        pack, kelvin = self.pack, self.pack.temperature + KELVIN
        serial_number = self.serial_number.encode().ljust(2 * MAX_DATA, b"\0")
        return {
            Id.STATE_OF_CHARGE: _words(pack.soc, 100, pack.soc * 100),
            Id.MODEL_OR_EXTREMES: b"Simulate",
            Id.MODEL_END: b"d bank\0\0",
            Id.PACKS: _words(2, not pack.charge_on, not pack.discharge_on, 0),
            Id.EXTREMES: _words(min(pack.cells), max(pack.cells), kelvin, kelvin),
            Id.RATED_CAPACITY: _words(pack.capacity),
            Id.SERIAL_NUMBER: serial_number[:MAX_DATA],
            Id.SERIAL_NUMBER_END: serial_number[MAX_DATA:],
        }

    def _discover(self) -> dict[int, bytes]:
        frames: dict[int, bytes] = {
            Id.DISCOVER_CAPACITY: _words(self.pack.capacity, self.pack.remaining, 0, 0),
            Id.SMA_ALARMS: b"\xaa\xaa\xff\xff\xaa\xaa\xff",
            Id.PACKS: _words(0, 0x0100),
            Id.EXTREMES: _words(1, 0),
        }
        if self._sets_sent % _SETS_BETWEEN_NAMES == 0:
            frames |= {Id.MANUFACTURER: b"DISCOVER", Id.MODEL_OR_EXTREMES: b"AES\0\0\0\0\0"}
        return frames


def _words(*values: float) -> bytes:
    return b"".join(struct.pack("<H", round(value) & 0xFFFF) for value in values)


SIMULATOR = InverterCanSimulator
