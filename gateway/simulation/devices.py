"""Builds the simulator of a family."""

from gateway.errors import UsageError
from gateway.protocols.base.driver import Station
from gateway.protocols.base.family import Family
from gateway.protocols.base.simulator import SimulatedPack, Simulator

FEWEST_CELLS = 4


def simulate(
    family: Family,
    pack: SimulatedPack | None = None,
    station: Station | None = None,
    *,
    quirks: bool = False,
) -> Simulator:
    if not (kind := family.simulator()):
        raise UsageError(f"there is no simulator for {family.name}.")
    pack = pack or SimulatedPack()
    if not FEWEST_CELLS <= pack.cell_count <= kind.most_cells:
        raise UsageError(f"a {family.name} pack has {FEWEST_CELLS} to {kind.most_cells} cells.")
    simulator = kind(station or Station(family.usual_addresses[0]), pack)
    simulator.quirks = kind.real_quirks if quirks else frozenset()
    return simulator
