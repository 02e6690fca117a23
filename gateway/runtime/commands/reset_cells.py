"""The command that has a pack's resistances learnt anew. It sends nothing to the BMS."""

from gateway.errors import Reason
from gateway.model.cells import RESET_CELLS
from gateway.model.command import Command, Result, Status
from gateway.model.values import Switch
from gateway.runtime.cells.monitors import CellMonitors


def reset_cells(monitors: CellMonitors, device_id: str, command: Command) -> list[Result]:
    """It needs no `allow`, and works while the pack is offline."""
    if len(command.values) > 1:
        return command.refusals(f"Send {RESET_CELLS} in a command of its own.", Reason.INVALID)
    if Switch().parse(command.values[RESET_CELLS]) is not True:
        return command.refusals(f"{RESET_CELLS} takes true.", Reason.INVALID)
    monitors.reset(device_id)
    return [command.result(RESET_CELLS, Status.OK, requested=True, value=True)]
