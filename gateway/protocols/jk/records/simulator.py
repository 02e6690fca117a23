"""A simulated board's records, whichever link asks for them."""

import struct
import time
from datetime import datetime

from gateway.model import Value
from gateway.protocols.base.simulator import SimulatedPack
from gateway.protocols.jk.records import device_info, logs
from gateway.protocols.jk.records.cell_info import CELL_SLOTS, LIVE_FIELDS, NO_SENSOR
from gateway.protocols.jk.records.device_info import Board, decode_board
from gateway.protocols.jk.records.record import (
    DATA_START,
    HEADER,
    SIZE,
    Layout,
    RecordType,
    RecordView,
    sealed,
)
from gateway.protocols.jk.records.settings import EPOCH, FIELDS, SETTINGS_MASK, fields_in

CONNECTION_PASSWORD, SETTINGS_PASSWORD = b"8157", b"s3cret42"

_MODELS = {
    Layout.JK02_32S: (b"JK_PB2A16S20P", b"19A", b"19.34"),
    Layout.JK02_24S: (b"JK-B2A24S20P", b"10.XW", b"10.08"),
    Layout.JK04: (b"JK-B2A24S", b"3.0", b"3.3.0"),
}
_FACTORY: dict[str, Value] = {
    "charge": True,
    "discharge": True,
    "balancing": True,
    "sleep_voltage": 3.5,
    "cell_undervoltage_protection": 2.6,
    "cell_undervoltage_release": 2.9,
    "cell_overvoltage_protection": 3.65,
    "cell_overvoltage_release": 3.45,
    "balancing_start_delta": 0.01,
    "balancing_start_voltage": 3.4,
    "balancing_current_limit": 2,
    "soc_full_voltage": 3.48,
    "soc_empty_voltage": 2.7,
    "cell_charge_voltage": 3.5,
    "cell_float_voltage": 3.4,
    "shutdown_voltage": 2.5,
    "charge_overcurrent_protection": 100,
    "charge_overcurrent_delay": 3,
    "charge_overcurrent_release_delay": 60,
    "discharge_overcurrent_protection": 150,
    "discharge_overcurrent_delay": 300,
    "discharge_overcurrent_release_delay": 60,
    "short_circuit_release_delay": 5,
    "short_circuit_delay": 0.0015,
    "charge_overtemperature_protection": 55,
    "charge_overtemperature_release": 50,
    "discharge_overtemperature_protection": 60,
    "discharge_overtemperature_release": 55,
    "charge_undertemperature_protection": 2,
    "charge_undertemperature_release": 5,
    "discharge_undertemperature_protection": -20,
    "discharge_undertemperature_release": -15,
    "mosfet_overtemperature_protection": 100,
    "mosfet_overtemperature_release": 80,
    "precharge_delay": 5,
    "float_charging_enabled": True,
    "discharge_overcurrent_2_enabled": True,
    "discharge_overcurrent_3_enabled": True,
    "heater_start_temperature": 3,
    "heater_stop_temperature": 7,
    "sleep_delay": 86400,
    "absorption_time": 1,
    "float_time": 8,
    "emergency_duration": 30,
    "uart1_protocol_number": 1,
    "uart2_protocol_number": 1,
    "device_id": "Input Userdata",
}
# Like a real inverter board, it lacks some flags, and takes the requests for its records.
_ABSENT = {"gps_heartbeat_enabled", "port_is_rs485", "dedicated_charger"}
_READ_REGISTERS = (0x96, 0x97, 0xA1, 0xA7)
_STOPS_CHARGE, _STOPS_DISCHARGE = 0x03F6, 0xF806
_FIRST_SERIAL_NUMBER = 40_000_000_000
_RUN_TIME_AT_START = 5_000_000
_EMERGENCY_SECONDS = 1800
_WIRE_MILLIOHMS = 55
_HOUR = 3600


class SimulatedBoard:
    """Keeps the settings and the device info as the bytes that a board sends."""

    def __init__(self, pack: SimulatedPack, layout: Layout, address: int = 1) -> None:
        self.pack = pack
        self.layout = layout
        self.stored = {
            kind: _empty_record(kind) for kind in (RecordType.SETTINGS, RecordType.DEVICE_INFO)
        }
        self.alarm_bits = 0
        self.soh = 100
        self.logbook = [(0, 0x01), (1000, 0x44), (2_000_000, 0x67), (2_000_600, 0x12)]
        """The run time and the event of each entry."""
        self.detail_entries = 30
        self._started_at = time.monotonic()
        self._clock_at_start = (datetime.now() - EPOCH).total_seconds()
        self._voltage_error = 0.0
        self._is_in_emergency = False
        self._name_itself(address)
        own = {"cell_count": pack.cell_count, "rated_capacity": pack.capacity}
        for name, value in (_FACTORY | own | {"board_address": address}).items():
            if name in FIELDS[layout]:
                self.set(name, value)

    @property
    def board(self) -> Board:
        return decode_board(self.record(RecordType.DEVICE_INFO))

    def get(self, name: str) -> Value | None:
        field = FIELDS[self.layout].get(name)
        return field.read(RecordView(self.record(field.record))) if field else None

    def set(self, name: str, value: Value) -> None:
        field = FIELDS[self.layout][name]
        match name:
            case "soc":
                self.pack.remaining = self.pack.capacity * float(value) / 100
            case "soh":
                self.soh = int(value)
            case "clock":
                self._clock_at_start = float(field.to_stored(value)) - self._elapsed
            case "emergency_mode":
                self._is_in_emergency = bool(value)
            case "voltage_calibration":
                self._voltage_error = float(value) - self.pack.voltage
            case _:
                field.store(self.stored[field.record], value)

    def record(self, kind: RecordType) -> bytes:
        builders = {RecordType.CELL_INFO: self._cell_info, RecordType.LOGBOOK: self._logbook}
        return _finished(builders[kind]() if kind in builders else self.stored[kind])

    def detail_log(self) -> list[bytes]:
        """An entry for each hour until the start. The last page is never full."""
        pages = []
        for first in range(0, self.detail_entries + 1, logs.PAGE_SIZE):
            indices = range(first, min(first + logs.PAGE_SIZE, self.detail_entries))
            data = logs.PAGE_HEAD.pack(first, len(indices))
            data += b"".join(map(self._detail_entry, indices))
            pages.append(_finished(_record_with(RecordType.DETAIL_LOG, data)))
        return pages

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started_at

    def _name_itself(self, address: int) -> None:
        model, hardware, firmware = _MODELS[self.layout]
        texts = {
            device_info.MODEL: model,
            device_info.HARDWARE: hardware,
            device_info.FIRMWARE: firmware,
            device_info.NAME: model,
            device_info.PASSWORDS[0]: CONNECTION_PASSWORD,
            device_info.PASSWORDS[1]: SETTINGS_PASSWORD,
        }
        if self.layout is not Layout.JK04:
            serial_number = _FIRST_SERIAL_NUMBER + 100 * self.pack.seed + address
            texts[device_info.FIRST_USED] = b"240115"
            texts[device_info.SERIAL_NUMBER] = b"%d" % serial_number
        if self.layout is Layout.JK02_32S:
            present = [f.register for n, f in FIELDS[self.layout].items() if n not in _ABSENT]
            mask = sum(1 << register for register in (*present, *_READ_REGISTERS))
            mask_bytes = mask.to_bytes(device_info.REGISTER_MASK_SIZE, "little")
            texts[device_info.REGISTER_MASK] = mask_bytes
            self.stored[RecordType.SETTINGS][SETTINGS_MASK : SETTINGS_MASK + 8] = mask_bytes[:8]
        for offset, raw in texts.items():
            self.stored[RecordType.DEVICE_INFO][offset : offset + len(raw)] = raw

    def _cell_info(self) -> bytearray:
        pack, record, slots = (
            self.pack,
            _empty_record(RecordType.CELL_INFO),
            CELL_SLOTS[self.layout],
        )
        pack.charge_on = self.get("charge") is not False and not self.alarm_bits & _STOPS_CHARGE
        pack.discharge_on = self.get("discharge") is not False
        pack.discharge_on &= not self.alarm_bits & _STOPS_DISCHARGE
        pack.move()
        count, values = pack.cell_count, self._live_values()
        if self.layout is Layout.JK04:
            struct.pack_into(f"<{count}f", record, DATA_START, *(mv / 1000 for mv in pack.cells))
        else:
            struct.pack_into(f"<{count}H", record, DATA_START, *pack.cells)
            struct.pack_into(f"<{count}H", record, slots.resistances, *[_WIRE_MILLIOHMS] * count)
        for name, (offset, code, scale) in LIVE_FIELDS[self.layout].items():
            stored = values[name] if code == "f" else round(values[name] * scale)
            struct.pack_into("<" + code, record, offset, stored)
        counters = {
            "clock": round(self._clock_at_start + self._elapsed),
            "emergency_mode": _EMERGENCY_SECONDS if self._is_in_emergency else 0,
        }
        for name, field in fields_in(RecordType.CELL_INFO, self.layout).items():
            if name in counters:
                struct.pack_into("<" + field.code, record, field.offset, counters[name])
        return record

    def _live_values(self) -> dict[str, float]:
        pack = self.pack
        is_balancing = bool(self.get("balancing")) and pack.current > 20
        return {
            "cell_mask": (1 << pack.cell_count) - 1,
            "cell_mean": pack.voltage / max(1, pack.cell_count),
            "voltage": pack.voltage + self._voltage_error,
            "current": pack.current,
            "mosfet_temperature": pack.temperature + 4,
            "probe_1": pack.temperature,
            "probe_2": pack.temperature + 1,
            "probe_4": pack.temperature + 0.5,
            "probe_5": NO_SENSOR,
            "alarm_bits": self.alarm_bits,
            "balancing": is_balancing,
            "balancing_current": 1.99 if is_balancing else 0,
            "soc": pack.soc,
            "soh": self.soh,
            "remaining_capacity": pack.remaining,
            "full_capacity": pack.capacity,
            "cycles": pack.cycles,
            "cycled_capacity": pack.cycles * pack.capacity,
            "run_time": _RUN_TIME_AT_START + self._elapsed,
            "charge_enabled": pack.charge_on,
            "discharge_enabled": pack.discharge_on,
            "heating": False,
        }

    def _logbook(self) -> bytearray:
        data = logs.LOGBOOK_HEAD.pack(len(self.logbook), max(0, len(self.logbook) - 1))
        data += b"".join(logs.LOGBOOK_ENTRY.pack(*entry) for entry in self.logbook)
        return _record_with(RecordType.LOGBOOK, data)

    def _detail_entry(self, index: int) -> bytes:
        pack, timed, both_switches_on = self.pack, 0, 3
        clock = round(self._clock_at_start) - (self.detail_entries - index) * _HOUR
        cells = (3, 0, 3310, 3300, 330 * pack.cell_count)
        charge = (-38, round(pack.capacity * 5), round(pack.capacity * 10))
        return logs.PAGE_ENTRY.pack(clock, timed, both_switches_on, *cells, *charge, 22, 21, 25, 0)


def _empty_record(kind: RecordType) -> bytearray:
    return _record_with(kind, b"")


def _record_with(kind: RecordType, data: bytes) -> bytearray:
    return bytearray((HEADER + bytes([kind, 0]) + data).ljust(SIZE, b"\0"))


def _finished(record: bytearray) -> bytes:
    return sealed(bytes(record[:-1]))
