"""What the bits of each model's `problem_code` mean. Any other bit is the alarm `other_fault`."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.model import Alarm
from gateway.protocols.aiobmsble.corrections import Sample

JBD_MODELS = frozenset({"jbd", "daren", "eleksol"})

_Bits = Mapping[int, Alarm]


class Meanings(NamedTuple):
    """By bit, counted from the lowest."""

    alarms: _Bits
    warnings: _Bits | None = None
    """`None` if the model has none."""
    states: frozenset[int] = frozenset()
    """Bits that are no problem."""


def _from_bit(first: int, *alarms: Alarm, step: int = 1) -> dict[int, Alarm]:
    return {first + step * number: alarm for number, alarm in enumerate(alarms)}


def _unnamed(*bits: int) -> dict[int, Alarm]:
    return dict.fromkeys(bits, Alarm.OTHER_FAULT)


def _tripping(warnings: _Bits) -> dict[int, Alarm]:
    """A Seplos has each protection in the bit after its warning."""
    return {bit + 1: alarm for bit, alarm in warnings.items()}


_VOLTAGES = (
    *(Alarm.CELL_OVERVOLTAGE, Alarm.CELL_UNDERVOLTAGE),
    *(Alarm.PACK_OVERVOLTAGE, Alarm.PACK_UNDERVOLTAGE),
)
_TEMPERATURES = (
    *(Alarm.CHARGE_OVERTEMPERATURE, Alarm.CHARGE_UNDERTEMPERATURE),
    *(Alarm.DISCHARGE_OVERTEMPERATURE, Alarm.DISCHARGE_UNDERTEMPERATURE),
)
_AMBIENT = Alarm.AMBIENT_OVERTEMPERATURE, Alarm.AMBIENT_UNDERTEMPERATURE
_CURRENTS = Alarm.CHARGE_OVERCURRENT, Alarm.DISCHARGE_OVERCURRENT

_JBD = Meanings(
    _from_bit(
        0, *_VOLTAGES, *_TEMPERATURES, *_CURRENTS, Alarm.SHORT_CIRCUIT, Alarm.FRONT_END_FAULT
    ),
    states=frozenset({12}),  # a switch that was turned off on purpose
)
_SEPLOS_V3_PAIRS = {
    **_from_bit(64, *_VOLTAGES, step=2),
    **_from_bit(56, *_TEMPERATURES, step=2),
    **_from_bit(48, *_AMBIENT, Alarm.MOSFET_OVERTEMPERATURE, step=2),
    **_from_bit(40, *_CURRENTS, step=3),
    26: Alarm.LOW_SOC,
}
_SEPLOS_V3 = Meanings(
    _tripping(_SEPLOS_V3_PAIRS)
    | {42: Alarm.CHARGE_OVERCURRENT, 45: Alarm.TRANSIENT_OVERCURRENT, 46: Alarm.SHORT_CIRCUIT},
    _SEPLOS_V3_PAIRS | {28: Alarm.CELL_IMBALANCE, 38: Alarm.ZERO_NOT_CALIBRATED} | _unnamed(12),
)
_SEPLOS_V2_PAIRS = {
    **_from_bit(48, *_VOLTAGES, step=2),
    **_from_bit(40, *_TEMPERATURES, step=2),
    **_from_bit(32, *_AMBIENT, step=2),
    **_from_bit(24, *_CURRENTS, step=2),
    18: Alarm.LOW_SOC,
}
_SEPLOS_V2 = Meanings(
    _tripping(_SEPLOS_V2_PAIRS)
    | {36: Alarm.MOSFET_OVERTEMPERATURE, 28: Alarm.TRANSIENT_OVERCURRENT, 29: Alarm.SHORT_CIRCUIT},
    # The last four: not calibrated, or the clock not set.
    _SEPLOS_V2_PAIRS | {37: Alarm.MOSFET_OVERTEMPERATURE} | _unnamed(2, 3, 4, 5),
    states=frozenset({17, 38}),  # waiting to top up, and heating
)
_MEANINGS = {
    **dict.fromkeys(JBD_MODELS, _JBD),
    "seplos": _SEPLOS_V3,
    "seplos_v2": _SEPLOS_V2,
    # The library's notes tell these models' warnings from their protections.
    "gobel": Meanings({}, _unnamed(*range(32, 48))),
    "humsienk": Meanings({}, _unnamed(*range(8, 14), *range(24, 30)), states=frozenset({31})),
    "tianpwr": Meanings({}, _unnamed(7, 9, *range(24, 32), 38, 39, *range(52, 57))),
}
_UNKNOWN = Meanings({})


def alarms_and_warnings(
    model: str, sample: Sample
) -> tuple[list[Alarm] | None, list[Alarm] | None]:
    """Each is `None` if the model does not report any."""
    code, has_problem = sample.get("problem_code"), sample.get("problem")
    if code is None and has_problem is None:
        return None, None
    code = code or 0
    meanings = _MEANINGS.get(model, _UNKNOWN)
    warning_bits = meanings.warnings or {}
    alarms, warnings = [], []
    for bit in range(code.bit_length()):
        if not code >> bit & 1 or bit in meanings.states:
            continue
        if bit in warning_bits:
            warnings.append(warning_bits[bit])
        else:
            alarms.append(meanings.alarms.get(bit, Alarm.OTHER_FAULT))
    if has_problem:
        alarms.append(Alarm.OTHER_FAULT)
    return _each_once(alarms), _each_once(warnings) if warning_bits else None


def _each_once(alarms: list[Alarm]) -> list[Alarm]:
    return list(dict.fromkeys(alarms))
