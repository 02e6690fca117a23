"""A simulated BWBM board."""

import struct
from datetime import datetime, timedelta

from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, PolledSimulator, Quirk, SimulatedPack, Writes
from gateway.protocols.bwbm import frame, records
from gateway.protocols.bwbm.frame import Frame, Function
from gateway.protocols.bwbm.telemetry import CHARGE, DISCHARGE

_WRITE_SIZES: dict[int, int] = {
    Function.SET_CLOCK: 6,
    Function.SET_CAPACITY: 6,
    Function.SET_SWITCHES: 2,
}


class BwbmSimulator(PolledSimulator):
    frames = frame.FRAMES
    demo_pack = DemoPack(cell_count=4, capacity=100)
    real_quirks = frozenset({Quirk.ECHO, Quirk.PIECES, Quirk.REPEATED_PIECES})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.rejects: set[int] = set()
        self.two_currents = False
        self.alarm_bits = 0
        self.switched_off = 0
        self.held_open = 0
        """The switches that a protection has opened."""
        self.records = 5
        self._next_record = 0
        self._clock_ahead = timedelta(minutes=-7)

    def _answer(self, request: bytes) -> bytes | None:
        address, function, data = frame.parse(request)
        if address != self.bus_address.address:
            return None
        if function in self.rejects:
            answer = None
        elif _WRITE_SIZES.get(function) == len(data):
            if self._obeys(request):
                self._write(function, data)
            answer = b"\2" if self.writes is Writes.REFUSE else b"\1"
        elif function == Function.HISTORY:
            answer = self._record(first=data != b"\1")
        else:
            answer = self._replies().get(function)
        return Frame(address, function if answer else Function.REJECTED, answer or b"").encode()

    def _write(self, function: int, data: bytes) -> None:
        if function == Function.SET_SWITCHES:
            self.switched_off = self.switched_off & ~data[0] | data[1] & data[0]
        elif function == Function.SET_CAPACITY:
            self.pack.cycles, remaining, full = struct.unpack("<3H", data)
            self.pack.remaining, self.pack.capacity = remaining / 10, full / 10
        elif moment := records.decode_clock(data):
            self._clock_ahead = moment - datetime.now()

    def _replies(self) -> dict[int, bytes]:
        pack, closed = self.pack, (CHARGE | DISCHARGE) & ~(self.switched_off | self.held_open)
        pack.charge_on, pack.discharge_on = bool(closed & CHARGE), bool(closed & DISCHARGE)
        pack.move()
        tenths, count, degrees = round(pack.current * 10), pack.cell_count, round(pack.temperature)
        direction = 0x01 if tenths > 0 else 0x10 if tenths < 0 else 0
        status = struct.pack("<I", self.alarm_bits | direction)
        current = one_current = struct.pack("<h", tenths)
        if self.two_currents:
            current = struct.pack("<2h", max(tenths, 0), max(-tenths, 0))
        cells = struct.pack(f"<B{count}H", count, *pack.cells) + bytes((count + 7) // 8)
        probes = struct.pack("<B2b", 2, degrees, degrees + 1)
        charge = pack.cycles, round(pack.remaining * 10), round(pack.capacity * 10)
        capacity, switches = struct.pack("<3H", *charge), bytes([closed])
        rest = cells + probes + struct.pack("<Bb", 1, degrees + 4) + capacity + switches
        volts = max(pack.cells), min(pack.cells), round(pack.voltage * 100)
        extremes = struct.pack("<3H2h", *volts, degrees + 1, degrees)
        return {
            Function.FULL_STATUS: status + current + rest,
            Function.HISTORY: status + one_current + rest,
            Function.SUMMARY: status + one_current + extremes + capacity + switches,
            Function.STATUS: status,
            Function.CURRENT: current,
            Function.CELLS: cells,
            Function.TEMPERATURES: probes,
            Function.CAPACITY: capacity,
            Function.SWITCHES: switches,
            Function.PRODUCT: b"BWBM-631M H:v21 F:v35\0",
            Function.SERIAL_NUMBER: b"SIM%02d%03d" % (pack.seed, self.bus_address.address),
            Function.READ_CLOCK: records.encode_clock(datetime.now() + self._clock_ahead),
        }

    def _record(self, *, first: bool) -> bytes:
        index = 0 if first else self._next_record
        if index >= self.records:
            return bytes([records.NO_RECORD])
        self._next_record = index + 1
        mark = records.LAST_RECORD if self._next_record == self.records else records.A_RECORD
        time = records.encode_clock(datetime(2025, 1, 1) + timedelta(hours=index))
        return bytes([mark]) + time + bytes(2) + self._replies()[Function.HISTORY]


SIMULATOR = BwbmSimulator
