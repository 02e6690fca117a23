"""The released keys of the aiobmsble family, whose library needs Python 3.12."""

import pytest

from tests.aiobmsble_models.stand_ins import Daly, Jbd, Jk
from tests.support.rig import ROOT

pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
pytestmark = pytest.mark.shared_clock


@pytest.mark.parametrize(
    ("kind", "extra"),
    [
        (Jk, {"balance_current", "heater_current", "heater_enabled", "problem_code"}),
        (Jbd, {"problem_code"}),
        (Daly, {"problem_code"}),
    ],
)
async def test_its_own_payload_keys(rig, kind, extra):
    await kind().join(rig, "pack")
    await rig.start()
    assert extra - (await rig.state("pack"))["extra"].keys() == set()
    assert "aiobmsble_model" in await rig.inbox.first(f"{ROOT}/pack/info")
