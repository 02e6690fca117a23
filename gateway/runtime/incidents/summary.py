"""Says in one sentence what the readings before an alarm show. It states facts, never a cause."""

from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

from gateway.model import Alarm
from gateway.model.incident import IncidentReading

MIN_RUNAWAY = 0.05
"""A cell has run away if it is this many volts from the median, whatever the alarm."""

HIGH_VOLTAGE = {Alarm.CELL_OVERVOLTAGE, Alarm.PACK_OVERVOLTAGE, Alarm.CHARGE_OVERVOLTAGE}
_LOW_VOLTAGE = {
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.CELL_DEEP_UNDERVOLTAGE,
    Alarm.CELL_TOO_LOW_TO_CHARGE,
    Alarm.PACK_UNDERVOLTAGE,
    Alarm.DISCHARGE_UNDERVOLTAGE,
}
_OF_ONE_CELL = {
    Alarm.CELL_OVERVOLTAGE,
    Alarm.CELL_UNDERVOLTAGE,
    Alarm.CELL_DEEP_UNDERVOLTAGE,
    Alarm.CELL_TOO_LOW_TO_CHARGE,
    Alarm.CELL_IMBALANCE,
}
_CURRENT = {
    Alarm.CHARGE_OVERCURRENT,
    Alarm.DISCHARGE_OVERCURRENT,
    Alarm.OVERCURRENT,
    Alarm.TRANSIENT_OVERCURRENT,
    Alarm.TRANSIENT_OVERCURRENT_LOCKOUT,
    Alarm.SHORT_CIRCUIT,
    Alarm.SHORT_CIRCUIT_LOCKOUT,
}
_HEAT = {
    Alarm.CHARGE_OVERTEMPERATURE,
    Alarm.DISCHARGE_OVERTEMPERATURE,
    Alarm.CELL_OVERTEMPERATURE,
    Alarm.THERMAL_RUNAWAY,
}
_COLD = {
    Alarm.CHARGE_UNDERTEMPERATURE,
    Alarm.DISCHARGE_UNDERTEMPERATURE,
    Alarm.CELL_UNDERTEMPERATURE,
}


class Summary(NamedTuple):
    sentence: str
    cell: int | None = None
    """The number of the cell that ran away."""


class _Measured(NamedTuple):
    """One cell's or probe's value in one reading."""

    value: float
    number: int
    reading: IncidentReading
    above_median: float


def summarise(alarm: Alarm, readings: Sequence[IncidentReading]) -> Summary:
    """`readings` end with the first that has the alarm.

    All of them count, since by that one the switch has opened and the cell has recovered.
    """
    newest_first = readings[::-1]  # of equal values, the one nearest to the alarm is named
    if alarm in _CURRENT:
        found = _highest_current(alarm, newest_first)
    elif alarm in _HEAT | _COLD:
        found = _extreme_probe(alarm, newest_first)
    elif alarm is Alarm.MOSFET_OVERTEMPERATURE:
        found = _hottest_mosfet(newest_first)
    else:
        found = _unknown_cell(alarm, readings[-1]) or _runaway_cell(alarm, newest_first)
    return found or _whole_pack(alarm, newest_first)


def _runaway_cell(alarm: Alarm, readings: Sequence[IncidentReading]) -> Summary | None:
    if not (cells := list(_extremes(readings, lambda reading: reading.cell_voltages))):
        return None
    if alarm in HIGH_VOLTAGE:
        cell = max(cells, key=lambda each: each.value)
    elif alarm in _LOW_VOLTAGE:
        cell = min(cells, key=lambda each: each.value)
    else:
        cell = max(cells, key=lambda each: abs(each.above_median))
    if alarm not in _OF_ONE_CELL and abs(cell.above_median) < MIN_RUNAWAY:
        return None
    is_high = alarm in HIGH_VOLTAGE or (alarm not in _LOW_VOLTAGE and cell.above_median > 0)
    volts = f"{cell.value:.3f}".removesuffix("0")
    return Summary(
        f"Cell {cell.number} {'rose' if is_high else 'fell'} to {volts} V{_at(cell.reading)}, "
        f"{abs(cell.above_median) * 1000:.0f} mV {'above' if is_high else 'below'} the median.",
        cell.number,
    )


def _unknown_cell(alarm: Alarm, reading: IncidentReading) -> Summary | None:
    cells = reading.cell_voltages or ()
    if alarm in HIGH_VOLTAGE or None not in cells:
        return None
    number = cells.index(None) + 1
    return Summary(f"Cell {number} gave no possible voltage{_at(reading)}.", number)


def _highest_current(alarm: Alarm, readings: Sequence[IncidentReading]) -> Summary | None:
    currents = [reading.current for reading in readings if reading.current]
    if alarm is Alarm.CHARGE_OVERCURRENT:
        currents = [amperes for amperes in currents if amperes > 0]
    elif alarm is Alarm.DISCHARGE_OVERCURRENT:
        currents = [amperes for amperes in currents if amperes < 0]
    if not currents:
        return None
    peak = max(currents, key=abs)  # a spike between two readings is not seen
    direction = "charging" if peak > 0 else "discharging"
    return Summary(f"The highest current that was read was {_amperes(peak)}, {direction}.")


def _extreme_probe(alarm: Alarm, readings: Sequence[IncidentReading]) -> Summary | None:
    if not (probes := list(_extremes(readings, lambda reading: reading.temperatures))):
        return None
    pick, verb = (max, "rose") if alarm in _HEAT else (min, "fell")
    probe = pick(probes, key=lambda each: each.value)
    return Summary(f"Probe {probe.number} {verb} to {probe.value:g} °C{_at(probe.reading)}.")


def _hottest_mosfet(readings: Sequence[IncidentReading]) -> Summary | None:
    if not (known := list(_extremes(readings, lambda reading: [reading.mosfet_temperature]))):
        return None
    hottest = max(known, key=lambda each: each.value)
    return Summary(f"The MOSFETs rose to {hottest.value:g} °C{_at(hottest.reading)}.")


def _whole_pack(alarm: Alarm, readings: Sequence[IncidentReading]) -> Summary:
    """The pack at its extreme voltage if the alarm is about that, and else at the alarm."""
    if not (known := list(_extremes(readings, lambda reading: [reading.voltage]))):
        return Summary("The pack reported no voltage.")
    pack, verb = known[0], "was at"
    if alarm in HIGH_VOLTAGE:
        pack, verb = max(known, key=lambda each: each.value), "rose to"
    elif alarm in _LOW_VOLTAGE:
        pack, verb = min(known, key=lambda each: each.value), "fell to"
    charge = "" if pack.reading.soc is None else f", with {pack.reading.soc:g} % charge"
    return Summary(f"The pack {verb} {pack.value:g} V{_at(pack.reading)}{charge}.")


def _extremes(
    readings: Sequence[IncidentReading],
    values_of: Callable[[IncidentReading], Sequence[float | None] | None],
) -> Iterator[_Measured]:
    """The lowest and the highest of these values in each reading."""
    for reading in readings:
        values = values_of(reading) or ()
        if known := sorted(value for value in values if value is not None):
            for value in known[0], known[-1]:
                yield _Measured(value, values.index(value) + 1, reading, value - median(known))


def _at(reading: IncidentReading) -> str:
    return "" if reading.current is None else f" at {_amperes(reading.current)}"


def _amperes(current: float) -> str:
    return f"{round(abs(current), 1):g} A"
