"""A Pylontech's measurements (42H), flags (44H) and limits for the inverter (92H)."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from gateway.model import Alarm, Reading
from gateway.model.alarms import raised
from gateway.model.quantities import Measure, Quantity, Rank
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import (
    ALL_PACKS,
    HIGH,
    LOW,
    Codes,
    Measurements,
    split_records,
    state_of_charge,
)
from gateway.protocols.base.dialects import PYLONTECH_FLAG_TAILS, PYLONTECH_ITEM_BYTES
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.base.inverter_requests import REQUEST_QUANTITIES, decode_requests
from gateway.protocols.pylontech.commands import GROUP_SIZE

T = TypeVar("T")

KELVIN = 2731
LIMITS_SIZE = 10
LONG_FORM = 4
"""The item count of a record whose capacities follow again in three bytes."""
QUANTITIES = (
    Quantity("bms_temperature", "BMS temperature", Measure.TEMPERATURE, rank=Rank.DIAGNOSTIC),
    *REQUEST_QUANTITIES,
)

_PROBES_WITH_MOSFET = 6
_CELLS_OF_A_PACE = 16
_MAH_PER_AH, _PACE_COUNTS_PER_AH = 1000, 100
_MIN_MODULE_MAH = 32_000
"""The smallest modules have 50 Ah when new."""
_PACE_TAIL_SIZE, _PACE_TAIL_PREFIX = 10, 2
_PROTECTIONS = (
    Alarm.PACK_OVERVOLTAGE,
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.CHARGE_OVERCURRENT,
    None,
    Alarm.DISCHARGE_OVERCURRENT,
    Alarm.DISCHARGE_OVERTEMPERATURE,
    Alarm.CHARGE_OVERTEMPERATURE,
    Alarm.PACK_UNDERVOLTAGE,
)
_CELL_CODES = {LOW: Alarm.CELL_UNDERVOLTAGE, HIGH: Alarm.CELL_OVERVOLTAGE}
_PROBE_CODES = {LOW: Alarm.CELL_UNDERTEMPERATURE, HIGH: Alarm.CELL_OVERTEMPERATURE}
_TAIL_CODES = (
    {HIGH: Alarm.CHARGE_OVERCURRENT},
    {LOW: Alarm.PACK_UNDERVOLTAGE, HIGH: Alarm.PACK_OVERVOLTAGE},
    {HIGH: Alarm.DISCHARGE_OVERCURRENT},
)


class Maker(Enum):
    """Who built the board, by its own account in 51H. It decides the unit of the capacities."""

    PYLONTECH = auto()
    PACE = auto()
    UNKNOWN = auto()

    @classmethod
    def named(cls, name: str | None) -> "Maker":
        words = (name or "").upper()
        if words.startswith("PYLON"):
            return cls.PYLONTECH
        return cls.PACE if "PACE" in words.split() else cls.UNKNOWN


class Record(NamedTuple):
    """One module's part of 42H, with its capacities still in the board's own unit."""

    measurements: Measurements
    remaining: int
    full: int
    cycles: int

    @property
    def depends_on_maker(self) -> bool:
        return self.measurements.item_count != LONG_FORM

    def _counts_per_ah(self, maker: Maker) -> int:
        """A PACE board counts 10 mAh. It may not say that it is one, or may claim another make."""
        if not self.depends_on_maker:
            return _MAH_PER_AH
        # Pylontech builds no module of 16 cells in the short form.
        has_pace_cells = len(self.measurements.cells) == _CELLS_OF_A_PACE
        is_too_small = self.full < _MIN_MODULE_MAH
        match maker:
            case Maker.PACE:
                is_pace = True
            case Maker.PYLONTECH:
                is_pace = has_pace_cells and is_too_small
            case Maker.UNKNOWN:
                is_pace = has_pace_cells or is_too_small
        return _PACE_COUNTS_PER_AH if is_pace else _MAH_PER_AH

    def reading(self, maker: Maker) -> Reading:
        measured, per_ah = self.measurements, self._counts_per_ah(maker)
        board, *probes = measured.celsius(KELVIN) or [None]
        mosfet = probes.pop() if len(measured.temperatures) == _PROBES_WITH_MOSFET else None
        return Reading(
            voltage=measured.volts,
            current=measured.current / 10,
            soc=state_of_charge(self.remaining, self.full),
            remaining_capacity=self.remaining / per_ah,
            full_capacity=self.full / per_ah,
            cycles=self.cycles,
            cell_voltages=[cell / 1000 for cell in measured.cells],
            temperatures=probes,
            mosfet_temperature=mosfet,
            extra={"bms_temperature": board},
        )


def decode_records(reply: Envelope, *, asked_all: bool = False) -> dict[int, Record]:
    """By the modules' addresses."""
    return _by_address(reply, _read_record, (0,), asked_all=asked_all)


def decode_flags(reply: Envelope, maker: Maker, *, asked_all: bool = False) -> dict[int, Reading]:
    records = _by_address(reply, Codes.read, PYLONTECH_FLAG_TAILS, asked_all=asked_all)
    return {address: _flags(codes, maker) for address, codes in records.items()}


def decode_limits(reply: Envelope) -> Reading:
    require(len(reply.data) == LIMITS_SIZE, "it is not the limits for the inverter")
    address, highest, lowest, charge, discharge, bits = Fields(reply.data).unpack("B2H2hB")
    require_own(reply, address)
    return Reading(
        extra={
            "charge_voltage_limit": highest / 1000,
            "discharge_voltage_limit": lowest / 1000,
            "charge_current_limit": abs(charge) / 10,
            "discharge_current_limit": abs(discharge) / 10,  # negative from Pylontech only
            **decode_requests(bits),
        }
    )


def require_own(reply: Envelope, stated: int) -> None:
    """Refuse a reply whose data names another module than its header. 0, 1 and FF name none."""
    is_own = stated in {reply.address, reply.address % GROUP_SIZE, 0, 1, ALL_PACKS}
    require(is_own, f"its header is from module {reply.address}, but its data from {stated}")


def _by_address(
    reply: Envelope, read: Callable[[Fields, int], T], tails: Sequence[int], *, asked_all: bool
) -> dict[int, T]:
    records = split_records(reply.data, read, tails)
    if asked_all:
        require(reply.data[1] in {len(records), ALL_PACKS}, "it lacks records that it counts")
    elif len(records) == 1:
        require_own(reply, reply.data[1])
    return dict(enumerate(records, reply.address))


def _read_record(fields: Fields, _: int) -> Record:
    measured = Measurements.read(fields)
    is_known = measured.item_count in PYLONTECH_ITEM_BYTES and measured.counts_millivolts
    require(is_known or measured.is_blank, "it is not a Pylontech's record")
    remaining, (full, cycles) = measured.remaining, fields.unpack("2H")
    if measured.item_count == LONG_FORM:
        remaining, full = int.from_bytes(fields.take(3)), int.from_bytes(fields.take(3))
    return Record(measured, remaining, full, cycles)


def _flags(codes: Codes, maker: Maker) -> Reading:
    if len(codes.tail) == _PACE_TAIL_SIZE and maker is not Maker.PYLONTECH:
        codes = codes._replace(tail=codes.tail[_PACE_TAIL_PREFIX:])
    protections, switches, states = codes.tail[3:6]
    failed_cells = Fields(codes.tail[6:]).bitmap(16)
    by_codes = [
        *map(_CELL_CODES.get, codes.cells),
        *map(_PROBE_CODES.get, codes.probes),
        *(meanings.get(code) for meanings, code in zip(_TAIL_CODES, codes.tail, strict=False)),
    ]
    by_bits = [*raised(protections, _PROTECTIONS), Alarm.OTHER_FAULT if failed_cells else None]
    # A Pylontech's codes act as protections. A PACE sets them while both its switches conduct.
    alarms, warnings = (by_bits, by_codes) if maker is Maker.PACE else (by_codes + by_bits, [])
    probe_names: list[object] = ["bms", *range(1, len(codes.probes))]
    if len(codes.probes) == _PROBES_WITH_MOSFET:
        probe_names[-1] = "mosfet"
    return Reading(
        charge_enabled=bool(switches & 0x02),
        discharge_enabled=bool(switches & 0x04),
        alarms=list(dict.fromkeys(filter(None, alarms))),
        warnings=list(dict.fromkeys(filter(None, warnings))),
        extra={
            "full": bool(states & 0x08),
            "heater_enabled": bool(states & 0x20),
            "failed_cells": failed_cells,
            **codes.as_extra(probe_names),
        },
    )
