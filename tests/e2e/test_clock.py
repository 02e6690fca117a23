"""A Pi boots with a wrong clock, which then jumps. libfaketime does that to the daemon alone."""

import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.support.rig import simulator

pytestmark = pytest.mark.real_time

A_DAY = 86400


@pytest.mark.parametrize("jump", [A_DAY, -A_DAY, 5])
async def test_a_jump_changes_no_counter_and_no_availability(rig, jump):
    await rig.add("pack", "jk", sim=simulator("jk", fixed_current=100))
    rig.config["gateway"]["save_interval"] = 0.2
    (offset := rig.folder / "offset").write_text("+0")
    faked = {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    started = time.monotonic()
    await rig.start(env=faked)
    before = await rig.state("pack", lambda state: state["energy_in"] > 0)

    offset.with_suffix(".new").write_text(f"{jump:+}")
    offset.with_suffix(".new").rename(offset)
    await rig.state("pack", lambda state: abs(_ahead(state) - jump) < 2)
    after = await rig.state("pack", lambda state: state["energy_in"] > before["energy_in"] + 0.002)

    possible = after["power"] * 1.01 * (time.monotonic() - started) / 3.6e6
    assert (after["energy_in"] <= possible, after["energy_out"]) == (True, 0)
    assert rig.has_stayed_online("pack")


def _ahead(state):
    return datetime.fromisoformat(state["time"]).timestamp() - time.time()
