"""What `read` gets from a running gateway while the pack's readings are withheld."""

import pytest

from gateway.control.tools.origins import COMMAND_LINE
from gateway.control.tools.pending_plans import PendingPlans
from gateway.control.tools.running_tools import RunningTools
from gateway.errors import DeviceError
from tests.runtime.test_plausibility import with_cells
from tests.support.site import RunningSite
from tests.support.waiting import until


async def test_the_reading_from_before_a_fault_is_not_passed_off_as_live(rig):
    sim = await rig.add("pack", "jk", interval=1, stale_after=60)
    site = await RunningSite.start(rig)
    with_cells(sim, dict.fromkeys(range(1, 15), 7000))
    await until(lambda: site.batteries["pack"].health.implausible > 5)
    with site.inventory.control("pack", COMMAND_LINE) as control:
        tools = RunningTools(control, PendingPlans(), site.site.sessions["pack"], is_local=True)
        with pytest.raises(DeviceError, match="cannot be true"):
            await tools.reading()
