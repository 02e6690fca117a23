"""A simulated JK board."""

from gateway.model import Value
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, PolledSimulator, Quirk, SimulatedPack, Writes
from gateway.protocols.jk import frame
from gateway.protocols.jk.frame import Command, Frame, Source, Type
from gateway.protocols.jk.registers import (
    CELLS,
    CURRENT_ENCODING,
    FIRMWARE,
    PASSWORD,
    SIZES,
    Registers,
    join_registers,
)
from gateway.protocols.jk.settings import SETTINGS, encode_setting

_FACTORY: dict[str, Value] = {
    "charge": True,
    "discharge": True,
    "balancing": True,
    "cell_overvoltage_protection": 3.6,
    "cell_overvoltage_release": 3.45,
    "cell_overvoltage_delay": 5,
    "cell_undervoltage_protection": 2.6,
    "cell_undervoltage_release": 2.9,
    "cell_undervoltage_delay": 5,
    "cell_imbalance_protection": 0.3,
    "discharge_overcurrent_protection": 150,
    "discharge_overcurrent_delay": 300,
    "charge_overcurrent_protection": 100,
    "charge_overcurrent_delay": 30,
    "balancing_start_voltage": 3.4,
    "balancing_start_delta": 0.01,
    "mosfet_overtemperature_protection": 90,
    "mosfet_overtemperature_release": 70,
    "box_overtemperature_protection": 100,
    "box_overtemperature_release": 100,
    "temperature_imbalance_protection": 20,
    "charge_overtemperature_protection": 55,
    "discharge_overtemperature_protection": 60,
    "charge_undertemperature_protection": 3,
    "charge_undertemperature_release": 8,
    "discharge_undertemperature_protection": -20,
    "discharge_undertemperature_release": -10,
    "current_calibration": 1.0,
    "board_address": 1,
    "chemistry": "lfp",
    "sleep_delay": 10,
    "low_soc_warning": 20,
    "dedicated_charger": False,
    "device_id": "Input Us",
    "production_date": "2401",
    "run_time": 86400,
    "current_calibration_running": False,
    "manufacturer_id": "Input UserdaJK_B2A24S20P",
}
_FACTORY_RESET = 0xBC
_STOPS_CHARGE, _STOPS_DISCHARGE = 0x06B6, 0x08DA


class JkSimulator(PolledSimulator):
    frames = frame.FRAMES
    demo_pack = DemoPack(capacity=230)
    real_quirks = frozenset({Quirk.ECHO, Quirk.NOISE, Quirk.PIECES})

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.stored = self._factory_registers()
        self.alarm_bits = 0
        self.asleep = False
        self.takes_form_a = True
        self._unlocked = False

    def _factory_registers(self) -> Registers:
        count, capacity = self.pack.cell_count, round(self.pack.capacity)
        values = _FACTORY | {
            "pack_overvoltage_protection": 3.6 * count,
            "pack_undervoltage_protection": 2.6 * count,
            "cell_count": count,
            "rated_capacity": capacity,
            "full_capacity": capacity,
        }
        return {r.at: encode_setting(r, values[r.name]) for r in SETTINGS if r.name in values} | {
            PASSWORD: b"s3cret42\0\0",
            FIRMWARE: b"11.XW_S11.26___",
            CURRENT_ENCODING: b"\1",
        }

    def _answer(self, request: bytes) -> bytes | None:
        parsed = frame.parse(request)
        self.asleep &= parsed.command != Command.WAKE
        self._unlocked |= parsed.command == Command.UNLOCK
        if self.asleep or parsed.command == Command.UNLOCK:
            return None
        if parsed.command == Command.WRITE:
            self._write(request, parsed)
            if self.writes is Writes.REFUSE:
                return None  # the protocol has no way to say no
        whole = parsed.command in {Command.READ, Command.READ_ALL}
        payload = self._table() if whole else parsed.payload[:1]
        return Frame(parsed.command, Source.BMS, Type.REPLY, payload).encode()

    def _write(self, request: bytes, parsed: Frame) -> None:
        register, value = parsed.payload[0], parsed.payload[1:]
        understood = parsed.type == Type.REPORT or (self._unlocked and self.takes_form_a)
        if not (self._obeys(request) and understood and len(value) == SIZES.get(register)):
            return
        if register == _FACTORY_RESET:
            self.stored = self._factory_registers()
        elif register in self.stored:
            self.stored[register] = value

    def _table(self) -> bytes:
        pack, stored = self.pack, self.stored
        pack.charge_on = stored[0xAB] == b"\1" and not self.alarm_bits & _STOPS_CHARGE
        pack.discharge_on = stored[0xAC] == b"\1" and not self.alarm_bits & _STOPS_DISCHARGE
        pack.move()
        centiamperes = round(pack.current * 100)
        current = 10000 - centiamperes
        if stored.get(CURRENT_ENCODING) == b"\1":
            current = abs(centiamperes) | (0x8000 if centiamperes > 0 else 0)
        balancing = stored[0x9D] == b"\1" and pack.current > 20
        live = {
            0x80: _temperature(pack.temperature + 4),
            0x81: _temperature(pack.temperature),
            0x82: _temperature(pack.temperature + 1),
            0x83: round(pack.voltage * 100),
            0x84: current,
            0x85: round(pack.soc),
            0x86: 2,
            0x87: pack.cycles,
            0x89: round(pack.cycles * pack.capacity),
            0x8A: pack.cell_count,
            0x8B: self.alarm_bits,
            0x8C: pack.charge_on | pack.discharge_on << 1 | balancing << 2,
        }
        cells = b"".join(bytes([n]) + cell.to_bytes(2) for n, cell in enumerate(pack.cells, 1))
        registers = {at: number.to_bytes(SIZES[at]) for at, number in live.items()}
        return join_registers({CELLS: cells} | registers | dict(sorted(stored.items())))


def _temperature(celsius: float) -> int:
    return round(celsius if celsius >= 0 else 100 - celsius)


SIMULATOR = JkSimulator
