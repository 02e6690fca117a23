"""Finds what could be true of a battery, but is more often a fault in one reply."""

from enum import StrEnum

from gateway.model import Reading

MAX_SOC_STEP = 20
MAX_TEMPERATURE_STEP = 30
MAX_VOLTAGE_STEP = 0.25
"""As a share of the voltage before."""
# No cell in use is outside these, of any chemistry.
LOWEST_USUAL_CELL, HIGHEST_USUAL_CELL = 1.0, 4.5
# A pack's voltage is far from its cells' sum if it differs by more than both of these.
SUM_TOLERANCE_VOLTS, SUM_TOLERANCE_SHARE = 1.0, 0.05
# A current is vast if it is over both of these. An engine's starter stays under one of them.
VAST_AMPERES, VAST_C_RATE = 1000, 10


class Surprise(StrEnum):
    SOC_LEAP = "the state of charge has leapt"
    VOLTAGE_LEAP = "the pack voltage has leapt"
    TEMPERATURE_LEAP = "a temperature has leapt"
    CELL_COUNT = "the number of cells has changed"
    ODD_CELL = "a cell is far outside its usual voltages"
    SUM = "the pack voltage is far from the sum of the cells"
    VAST_CURRENT = "the current is vast for this pack"


CONDITIONS = frozenset({Surprise.ODD_CELL, Surprise.SUM, Surprise.VAST_CURRENT})
"""Surprises that are states rather than steps. Their values may wander, as a loose wire's do."""

_NOTHING = Reading()


def surprises(reading: Reading, before: Reading | None, soc_before: float | None) -> list[Surprise]:
    """What is new and odd in a reading. `soc_before` is the latest that was reported at all."""
    found = []
    if (soc := reading.soc) is not None:
        # With nothing to compare it with, only 0 is suspect: it is what a starting board says.
        has_leapt = soc == 0 if soc_before is None else abs(soc - soc_before) > MAX_SOC_STEP
        if has_leapt:
            found.append(Surprise.SOC_LEAP)
    if before:
        _add_steps(found, reading, before)
    before = before or _NOTHING
    lowest, highest = reading.cell_min, reading.cell_max
    is_low = lowest is not None and lowest < LOWEST_USUAL_CELL
    is_high = highest is not None and highest > HIGHEST_USUAL_CELL
    if (is_low or is_high) and not _odd_cells(reading) <= _odd_cells(before):
        found.append(Surprise.ODD_CELL)
    if _is_far_from_sum(reading) and not _is_far_from_sum(before):
        found.append(Surprise.SUM)
    if _is_vast(reading) and not _is_vast(before):
        found.append(Surprise.VAST_CURRENT)
    return found


def _add_steps(found: list[Surprise], reading: Reading, before: Reading) -> None:
    now, then = reading.voltage, before.voltage
    if now is not None and then is not None and abs(now - then) > MAX_VOLTAGE_STEP * then:
        found.append(Surprise.VOLTAGE_LEAP)
    if len(reading.cell_voltages or ()) != len(before.cell_voltages or ()):
        found.append(Surprise.CELL_COUNT)
    if reading.temperatures != before.temperatures:
        for now, then in zip(reading.temperatures or (), before.temperatures or (), strict=False):
            if now is not None and then is not None and abs(now - then) > MAX_TEMPERATURE_STEP:
                found.append(Surprise.TEMPERATURE_LEAP)
                break


def _odd_cells(reading: Reading) -> set[int]:
    """Their places. Where only the extremes are reported, those stand for the cells."""
    cells = reading.cell_voltages or [reading.cell_min, reading.cell_max]
    return {
        place
        for place, volts in enumerate(cells)
        if volts is not None and not LOWEST_USUAL_CELL <= volts <= HIGHEST_USUAL_CELL
    }


def _is_far_from_sum(reading: Reading) -> bool:
    cells, voltage = reading.cell_voltages, reading.voltage
    if not cells or voltage is None:
        return False
    try:
        gap: float = abs(voltage - sum(cells))  # type: ignore[arg-type]
    except TypeError:  # a cell is None; looking for that first would take longer than the sum
        return False
    return gap > SUM_TOLERANCE_VOLTS and gap > SUM_TOLERANCE_SHARE * voltage


def _is_vast(reading: Reading) -> bool:
    if reading.current is None or (amperes := abs(reading.current)) <= VAST_AMPERES:
        return False
    return amperes > VAST_C_RATE * (reading.full_capacity or reading.rated_capacity or 0)
