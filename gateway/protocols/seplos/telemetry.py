"""The measurements, which both Seplos protocols lay out alike."""

from collections.abc import Sequence

from gateway.model import Reading
from gateway.model.quantities import Measure, Quantity, Rank
from gateway.protocols.base.fields import Fields, require

QUANTITIES = (Quantity("port_voltage", "Port voltage", Measure.VOLTAGE, rank=Rank.RARE),)
KELVIN = 2731
_NO_PROBE = -50.0
_COUNTED_WORDS = 6


def celsius(raw: int) -> float | None:
    temperature = (raw - KELVIN) / 10
    return temperature if temperature > _NO_PROBE else None


def read_measurements(fields: Fields) -> tuple[Reading, int, Sequence[int]]:
    """From the data flag to the counted words.

    Also returns how many temperatures there were, and the counted words that follow the usual six.
    """
    _, address, cell_count = fields.unpack("3B")
    cells = fields.unpack(f"{cell_count}H")
    temperatures = fields.unpack(f"{fields.byte()}H")
    totals = fields.unpack("h2H")
    counted = fields.unpack(f"{fields.byte()}H")
    require(cells and len(counted) >= _COUNTED_WORDS, "its counts are not those of a reading")
    reading = build_reading(cells, temperatures, totals + counted[:_COUNTED_WORDS])
    reading.extra["address"] = address
    return reading, len(temperatures), counted[_COUNTED_WORDS:]


def build_reading(
    cells: Sequence[int], temperatures: Sequence[int], totals: Sequence[int], per_unit: int = 100
) -> Reading:
    """`per_unit` is the counts in an ampere and in an ampere-hour."""
    current, voltage, remaining, full, soc, rated, cycles, soh, port = totals
    require(len(temperatures) >= 2, "it lacks the ambient and MOSFET temperatures")
    require(soc <= 1000, "its state of charge is over 100 %")
    *probes, ambient, mosfet = map(celsius, temperatures)
    return Reading(
        voltage=voltage / 100,
        current=current / per_unit,
        soc=soc / 10,
        soh=soh / 10,
        remaining_capacity=remaining / per_unit,
        full_capacity=full / per_unit,
        rated_capacity=rated / per_unit,
        cycles=cycles,
        cell_voltages=[cell / 1000 for cell in cells] or None,
        temperatures=probes,
        ambient_temperature=ambient,
        mosfet_temperature=mosfet,
        extra={"port_voltage": port / 100},
    )


def mend_whole_percent_health(reading: Reading, event_count: int) -> None:
    """The V1.6 form, known by its six event bytes, counts health in whole percent."""
    if event_count <= 6 and reading.soh is not None and reading.soh <= 10:
        reading.soh = round(reading.soh * 10)
