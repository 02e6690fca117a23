"""Statistics of times."""

import math
from statistics import median

LEEWAY = 0.1
"""How many seconds from its beat a reading may be."""


def percentile(values, percent):
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def percent_on_beat(series, window, interval=1.0):
    """The share of all beats in the window that got a reading. `series` has each pack's times."""
    counts = [_beats_kept_and_due(times, window, interval) for times in series]
    return 100 * sum(kept for kept, _ in counts) / sum(due for _, due in counts)


def _beats_kept_and_due(times, window, interval):
    if not (inside := window.within(times)):
        return 0, math.ceil(window.seconds / interval)
    # The beat is where most readings are, which one late first reading must not shift.
    origin = inside[0] + median(math.remainder(each - inside[0], interval) for each in inside)
    first = math.ceil((window.start + LEEWAY - origin) / interval)
    last = math.floor((window.end - LEEWAY - origin) / interval)
    due = set(range(first, last + 1))
    punctual = (each for each in inside if abs(math.remainder(each - origin, interval)) <= LEEWAY)
    return len(due & {round((each - origin) / interval) for each in punctual}), len(due)
