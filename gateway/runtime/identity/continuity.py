"""Notices from two readings that the cable may have moved to another pack between them.

Where the identity takes a request of its own, asking for it at every poll would double the
traffic. So it is asked for again when the readings do not follow on. A false alarm costs only
that request.
"""

from gateway.model import Reading

MAX_SOC_STEP = 2
MAX_CYCLES_STEP = 1
# Under a steady current, the voltage moves by less than this share between two readings.
MAX_VOLTAGE_STEP, STEADY_AMPERES = 0.01, 5


def follows_on(reading: Reading, before: Reading) -> bool:
    """Whether both are likely to be of one pack."""
    if (
        reading.rated_capacity != before.rated_capacity
        or reading.full_capacity != before.full_capacity
        or len(reading.cell_voltages or ()) != len(before.cell_voltages or ())
        or len(reading.temperatures or ()) != len(before.temperatures or ())
        or abs((reading.cycles or 0) - (before.cycles or 0)) > MAX_CYCLES_STEP
        or abs((reading.soc or 0) - (before.soc or 0)) > MAX_SOC_STEP
    ):
        return False
    voltage = before.voltage or 0
    has_moved = abs((reading.voltage or 0) - voltage) > MAX_VOLTAGE_STEP * voltage
    return not has_moved or abs((reading.current or 0) - (before.current or 0)) > STEADY_AMPERES
