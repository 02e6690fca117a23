"""What the status, switch, alarm and event bytes of a Seplos mean."""

from dataclasses import dataclass
from typing import Any

from gateway.model import Alarm, Reading
from gateway.model.alarms import raised
from gateway.protocols.base.ascii_records import named_levels


def _pairs(*alarms: Alarm) -> list[tuple[Alarm | None, Alarm | None]]:
    """Two bits for each: the warning, then the protection."""
    return [bit for alarm in alarms for bit in ((alarm, None), (None, alarm))]


def _tripped(*alarms: Alarm | None) -> list[tuple[Alarm | None, Alarm | None]]:
    return [(None, alarm) for alarm in alarms]


def _warned(*alarms: Alarm) -> list[tuple[Alarm | None, Alarm | None]]:
    return [(alarm, None) for alarm in alarms]


# From bit 0 of event 1 to event 8. None is a normal state or an internal bit.
_WARNINGS, _ALARMS = zip(
    *_tripped(Alarm.VOLTAGE_SENSOR_FAULT, Alarm.TEMPERATURE_SENSOR_FAULT),
    *_tripped(Alarm.CURRENT_SENSOR_FAULT, Alarm.BUTTON_FAULT, Alarm.CELL_IMBALANCE),
    *_tripped(Alarm.CHARGE_SWITCH_FAULT, Alarm.DISCHARGE_SWITCH_FAULT, Alarm.CURRENT_LIMITER_FAULT),
    # Event 2
    *_pairs(Alarm.CELL_OVERVOLTAGE, Alarm.CELL_UNDERVOLTAGE),
    *_pairs(Alarm.PACK_OVERVOLTAGE, Alarm.PACK_UNDERVOLTAGE),
    # Event 3
    *_pairs(Alarm.CHARGE_OVERTEMPERATURE, Alarm.CHARGE_UNDERTEMPERATURE),
    *_pairs(Alarm.DISCHARGE_OVERTEMPERATURE, Alarm.DISCHARGE_UNDERTEMPERATURE),
    # Event 4
    *_pairs(Alarm.AMBIENT_OVERTEMPERATURE, Alarm.AMBIENT_UNDERTEMPERATURE),
    *reversed(_pairs(Alarm.MOSFET_OVERTEMPERATURE)),
    *_tripped(None, Alarm.SECONDARY_TRIP),
    # Event 5
    *_pairs(Alarm.CHARGE_OVERCURRENT, Alarm.DISCHARGE_OVERCURRENT),
    *_tripped(Alarm.TRANSIENT_OVERCURRENT, Alarm.SHORT_CIRCUIT),
    *_tripped(Alarm.TRANSIENT_OVERCURRENT_LOCKOUT, Alarm.SHORT_CIRCUIT_LOCKOUT),
    # Event 6
    *_tripped(Alarm.PORT_OVERVOLTAGE, None),
    *_pairs(Alarm.LOW_SOC),
    *_tripped(Alarm.CELL_TOO_LOW_TO_CHARGE, Alarm.REVERSE_POLARITY, Alarm.CONNECTION_FAULT, None),
    # Event 7
    *_tripped(*[None] * 8),
    # Event 8
    *_tripped(Alarm.STORAGE_FAULT, Alarm.CLOCK_FAULT),
    *_warned(Alarm.VOLTAGE_NOT_CALIBRATED, Alarm.CURRENT_NOT_CALIBRATED),
    *_warned(Alarm.ZERO_NOT_CALIBRATED, Alarm.CLOCK_NOT_SET),
    strict=True,
)
_NORMAL_EVENTS = {
    "heating_requested": 30,
    "waiting_to_top_up": 41,
    "waiting_for_automatic_charge": 52,
    "waiting_for_manual_charge": 53,
}
_MODES = {"float_charging": 2, "standby": 4, "shut_down": 5}


@dataclass(frozen=True, slots=True, kw_only=True)
class Flags:
    """`None` is what this kind of reply does not carry."""

    status: int
    events: bytes
    switches: int | None = None
    levels: tuple[bytes, bytes, bytes] | None = None
    """One byte for each cell, for each temperature, and for the current and the voltage."""
    balancing: list[int] | None = None
    broken_wires: list[int] | None = None

    def apply(self, reading: Reading) -> Reading:
        bits = int.from_bytes(self.events, "little")
        reading.alarms, reading.warnings = raised(bits, _ALARMS), raised(bits, _WARNINGS)
        extra = reading.extra
        extra |= {"system_status": self.status, "alarm_events": list(self.events)}
        extra |= {name: bool(self.status >> bit & 1) for name, bit in _MODES.items()}
        for name, bit in _NORMAL_EVENTS.items():
            extra[name] = bool(bits >> bit & 1) if bit < 8 * len(self.events) else None
        if self.switches is not None:
            reading.discharge_enabled = bool(self.switches & 1)
            reading.charge_enabled = bool(self.switches & 2)
            extra["current_limiter_enabled"] = bool(self.switches & 4)
            extra["heater_enabled"] = bool(self.switches & 8)
        if self.levels:
            extra |= _levels(*self.levels)
        if self.balancing is not None:
            reading.balancing, reading.balancing_cells = bool(self.balancing), self.balancing
            extra["broken_wires"] = self.broken_wires
        if self.broken_wires:
            reading.alarms.append(Alarm.CELL_WIRE_OPEN)
        return reading


def _levels(cells: bytes, temperatures: bytes, totals: bytes) -> dict[str, Any]:
    probes = [*range(1, len(temperatures) - 1), "ambient", "mosfet"]
    return {
        "cell_alarms": named_levels(cells, range(1, len(cells) + 1)),
        "temperature_alarms": named_levels(temperatures, probes),
        "pack_alarms": named_levels(totals, ["current", "voltage"]),
    }
