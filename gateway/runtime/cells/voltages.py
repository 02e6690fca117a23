"""The cell voltages at which a chemistry is empty, measurable and full."""

from typing import NamedTuple

from gateway.model import Chemistry
from gateway.model.catalogue.entry import Range

TRUE_CELL = Range(2.0, 4.5)
"""A reading with a cell outside this is of a broken sense wire, or a glitch."""
MAX_LFP_MEAN = 3.8
"""A pack whose mean cell is above this is not of LiFePO4."""


class Voltages(NamedTuple):
    empty: float
    full: float
    plateau: Range
    """Where the median cell must be for a step. Nearer an end, the resistance itself climbs."""
    each_at_rest: Range
    """Where every cell must be without its load. One that runs empty looks like a bad joint."""


LFP = Voltages(empty=3.05, full=3.45, plateau=Range(3.20, 3.38), each_at_rest=Range(3.20, 3.40))
NICKEL = Voltages(empty=3.35, full=4.1, plateau=Range(3.45, 4.1), each_at_rest=Range(3.45, 4.15))

BY_CHEMISTRY = {Chemistry.LFP: LFP, Chemistry.NMC: NICKEL, Chemistry.LCO: NICKEL}
"""LTO is missing, since no log of such a pack was at hand."""
