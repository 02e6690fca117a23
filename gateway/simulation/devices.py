"""Builds the simulator of a family."""

from gateway.errors import UsageError
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.base.simulator import SimulatedPack, Simulator

MIN_CELLS = 4


def simulate(
    family: Family,
    pack: SimulatedPack | None = None,
    bus_address: BusAddress | None = None,
    *,
    quirks: bool = False,
) -> Simulator:
    if not (kind := family.simulator()):
        raise UsageError(f"there is no simulator for {family.name}.")
    pack = pack or SimulatedPack()
    if not MIN_CELLS <= pack.cell_count <= kind.max_cells:
        raise UsageError(f"a {family.name} pack has {MIN_CELLS} to {kind.max_cells} cells.")
    simulator = kind(bus_address or BusAddress(family.usual_addresses[0]), pack)
    simulator.quirks = kind.real_quirks if quirks else frozenset()
    return simulator
