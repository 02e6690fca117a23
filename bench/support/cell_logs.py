"""Real logs of series packs, cut into strings of 16 cells.

A log is a gzipped CSV file of `time,current,soc,temperature,cell_1..cell_n`, in seconds, A
(positive is charging), %, °C and V. An empty field was not logged.
"""

import csv
import gzip
import math
from array import array

from gateway.model import Reading

CELLS = 16
FIRST_CELL_COLUMN = 4


def read_log(path):
    """Its rows, as numbers. An empty field is NaN."""
    with gzip.open(path, "rt", newline="") as file:
        rows = csv.reader(file)
        if next(rows, [])[:FIRST_CELL_COLUMN] != ["time", "current", "soc", "temperature"]:
            raise ValueError(f"{path} does not begin with time,current,soc,temperature")
        return [array("d", [float(field or "nan") for field in row]) for row in rows]


def strings(rows):
    """The readings of cells 1 to 16, then those of 17 to 32, and so on. A rest is left out."""
    for first in range(FIRST_CELL_COLUMN, len(rows[0]) - CELLS + 1, CELLS):
        yield [_reading(row, first) for row in rows]


def _reading(row, first):
    time, current, soc, *cells = (
        None if math.isnan(value) else value for value in (*row[:3], *row[first : first + CELLS])
    )
    return Reading(time=time, current=current, soc=soc, cell_voltages=cells)
