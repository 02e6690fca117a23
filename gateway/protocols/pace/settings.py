"""A PACE's settings. They are read and written in groups, each with a pair of commands."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gateway.model import Setting, Value
from gateway.model.values import Choice, Coded, Number, Switch
from gateway.protocols.base.fields import require
from gateway.protocols.base.units import MILLIVOLTS, PERCENT
from gateway.protocols.pace.commands import Command
from gateway.protocols.pace.telemetry import KELVIN

_ON = Switch()
_DELAY = Number("s", 10, 0.5, 25, size=1)
_SURGE_DELAY = Number("s", 40, 0.025, 2, size=1)
_AMPERES = Number("A", low=1, high=600)
_NEGATED_AMPERES = Number("A", low=1, high=600, signed=True)
"""Read as a negative number, but written as a positive one."""
_CELSIUS = Number("°C", 10, offset=KELVIN)
_HOT, _COLD = _CELSIUS.within(20, 100), _CELSIUS.within(-35, 30)
_CAN = Choice({0: "PACE", 1: "Pylon", 2: "Growatt", 3: "Victron", 0xFF: "none"})
_RS485 = Choice(
    {0: "PACE_Modbus", 1: "Pylon", 2: "Growatt", 3: "Voltronic", 13: "SRNE", 0xFF: "none"}
)


@dataclass(frozen=True, eq=False)
class Group:
    """The settings that travel in one frame, in their order."""

    read: Command
    write: Command
    kinds: Mapping[str, Coded]
    written: int | None = None
    """How many of them a write holds, if not all. The rest are read-only."""
    spare: int = 0
    """Bytes at the end of the reply that hold no setting."""

    @property
    def size(self) -> int:
        return sum(map(_size, self.kinds.values())) + self.spare

    @property
    def writable(self) -> list[str]:
        return list(self.kinds)[: self.written]

    @property
    def settings(self) -> Iterator[Setting]:
        for name, kind in self.kinds.items():
            block, is_writable = self.read.name, name in self.writable
            yield Setting(name, self.write, kind, block=block, writable=is_writable)

    def decode(self, data: bytes) -> dict[str, Value]:
        """The values in a reply."""
        require(len(data) == self.size, f"it has {len(data)} bytes of settings, not {self.size}")
        return {name: self.kinds[name].decode(raw) for name, raw in self._stored(data).items()}

    def decode_write(self, data: bytes) -> dict[str, Value]:
        size = sum(_size(self.kinds[name]) for name in self.writable)
        require(len(data) in {size, self.size}, "it has not the size of this group of settings")
        return {name: self.kinds[name].decode(raw) for name, raw in self._stored(data).items()}

    def encode_write(self, reply: bytes, changes: Mapping[str, Value]) -> bytes:
        """The data of a write that keeps whatever else the reply held."""
        stored = self._stored(reply)
        stored |= {name: self.kinds[name].encode(value) for name, value in changes.items()}
        return b"".join(stored[name].to_bytes(_size(self.kinds[name])) for name in self.writable)

    def _stored(self, data: bytes) -> dict[str, int]:
        stored, at = {}, 0
        for name, kind in self.kinds.items():
            if raw := data[at : (at := at + _size(kind))]:
                stored[name] = abs(int.from_bytes(raw, signed=kind is _NEGATED_AMPERES))
        return stored


def _size(kind: Coded) -> int:
    return kind.size if isinstance(kind, Number) else 1


def _thresholds(stem: str, kind: Number) -> dict[str, Coded]:
    return {f"{stem}_{suffix}": kind for suffix in ("warning", "protection", "release")}


def _voltage(stem: str, low: float, high: float) -> dict[str, Coded]:
    thresholds = _thresholds(stem, MILLIVOLTS.within(low, high))
    return {f"{stem}_protection_enabled": _ON, **thresholds, f"{stem}_delay": _DELAY.within(1, 20)}


def _current(stem: str, kind: Number) -> dict[str, Coded]:
    return {
        f"{stem}_protection_enabled": _ON,
        f"{stem}_warning": kind,
        f"{stem}_protection": kind,
        f"{stem}_delay": _DELAY,
    }


C = Command
# Each tuple holds the groups whose limits must keep an order among them.
RELATED_GROUPS = (
    (
        Group(
            C.READ_CELL_OVERVOLTAGE,
            C.WRITE_CELL_OVERVOLTAGE,
            _voltage("cell_overvoltage", 2.5, 4.5),
        ),
        Group(
            C.READ_CELL_UNDERVOLTAGE,
            C.WRITE_CELL_UNDERVOLTAGE,
            _voltage("cell_undervoltage", 2, 3.5),
        ),
        Group(
            C.READ_BALANCING,
            C.WRITE_BALANCING,
            {
                "balancing_start_voltage": MILLIVOLTS.within(3.3, 4.5),
                "balancing_start_delta": MILLIVOLTS.within(0.02, 0.5),
            },
        ),
        Group(
            C.READ_SLEEP,
            C.WRITE_SLEEP,
            {
                "sleep_voltage": MILLIVOLTS.within(2, 4),
                "sleep_delay": Number("s", 1 / 60, 60, 7200),
            },
        ),
    ),
    (
        Group(
            C.READ_PACK_OVERVOLTAGE, C.WRITE_PACK_OVERVOLTAGE, _voltage("pack_overvoltage", 20, 65)
        ),
        Group(
            C.READ_PACK_UNDERVOLTAGE,
            C.WRITE_PACK_UNDERVOLTAGE,
            _voltage("pack_undervoltage", 15, 50),
        ),
        Group(
            C.READ_FULL_CHARGE,
            C.WRITE_FULL_CHARGE,
            {
                "full_charge_voltage": MILLIVOLTS.within(20, 65),
                "full_charge_current": Number("A", 1000, 0.5, 5),
                "low_soc_warning": PERCENT,
            },
        ),
    ),
    (
        Group(
            C.READ_CHARGE_OVERCURRENT,
            C.WRITE_CHARGE_OVERCURRENT,
            _current("charge_overcurrent", _AMPERES),
        ),
        Group(
            C.READ_DISCHARGE_OVERCURRENT,
            C.WRITE_DISCHARGE_OVERCURRENT,
            _current("discharge_overcurrent", _NEGATED_AMPERES),
        ),
        Group(
            C.READ_TRANSIENT_OVERCURRENT,
            C.WRITE_TRANSIENT_OVERCURRENT,
            {
                "transient_overcurrent_protection": _AMPERES.within(5, 600),
                "transient_overcurrent_delay": _SURGE_DELAY.within(0.1, 2),
                "transient_charge_overcurrent_protection": _AMPERES,
                "transient_charge_overcurrent_delay": _SURGE_DELAY,
            },
            written=2,  # as the maker's program does
        ),
    ),
    (
        Group(
            C.READ_OVERTEMPERATURE,
            C.WRITE_OVERTEMPERATURE,
            {
                "cell_overtemperature_protection_enabled": _ON,
                **_thresholds("charge_overtemperature", _HOT),
                **_thresholds("discharge_overtemperature", _HOT),
            },
        ),
        Group(
            C.READ_UNDERTEMPERATURE,
            C.WRITE_UNDERTEMPERATURE,
            {
                "cell_undertemperature_protection_enabled": _ON,
                **_thresholds("charge_undertemperature", _COLD),
                **_thresholds("discharge_undertemperature", _COLD),
            },
        ),
    ),
    (
        Group(
            C.READ_MOSFET_TEMPERATURE,
            C.WRITE_MOSFET_TEMPERATURE,
            {
                "mosfet_overtemperature_protection_enabled": _ON,
                **_thresholds("mosfet_overtemperature", _CELSIUS.within(30, 120)),
            },
        ),
    ),
    (
        Group(
            C.READ_AMBIENT_TEMPERATURE,
            C.WRITE_AMBIENT_TEMPERATURE,
            {
                "ambient_temperature_protection_enabled": _ON,
                **_thresholds("ambient_undertemperature", _COLD),
                **_thresholds("ambient_overtemperature", _HOT),
            },
        ),
    ),
    (
        Group(
            C.READ_SHORT_CIRCUIT,
            C.WRITE_SHORT_CIRCUIT,
            {"short_circuit_delay": Number("s", 40_000, 0.0001, 0.0005, size=1)},
        ),
    ),
    (
        Group(
            C.READ_CURRENT_LIMITER,
            C.WRITE_CURRENT_LIMITER,
            {"current_limiter_start": _AMPERES.within(5, 150)},
        ),
    ),
    (
        Group(
            C.READ_INVERTER_PROTOCOLS,
            C.WRITE_INVERTER_PROTOCOLS,
            {"can_protocol": _CAN, "rs485_protocol": _RS485},
            written=0,  # a wrong one cuts the inverter off, and the codes differ between firmwares
            spare=1,
        ),
    ),
)
GROUPS = tuple(group for related in RELATED_GROUPS for group in related)
GROUP_OF = {name: group for group in GROUPS for name in group.kinds}
BY_READ: dict[int, Group] = {group.read: group for group in GROUPS}
BY_WRITE: dict[int, Group] = {group.write: group for group in GROUPS}
