"""What the released daemon published and served is still there. Additions are free."""

import time

import pytest

from tests.released import running
from tests.released.interface import released
from tests.support.rig import ROOT

pytestmark = pytest.mark.shared_clock

TIMEOUT = 10


async def test_topics_payloads_unique_ids_metrics_and_routes(rig):
    await running.exercise(rig)
    missing, give_up_at = released(*running.KINDS), time.monotonic() + TIMEOUT
    missing -= running.mqtt_interface(rig.inbox.heard)
    while missing and time.monotonic() < give_up_at:
        late = await rig.listen()  # a new subscriber shows what is retained
        await late.first(f"{ROOT}/jk/state", skip=2)
        await late.__aexit__()
        missing -= running.mqtt_interface(rig.inbox.heard + late.heard)
        missing -= await running.web_interface(rig)
    assert sorted(missing) == []
