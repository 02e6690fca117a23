"""A Pi boots with no network and a wrong clock. libfaketime sets it for the daemon alone."""

import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.support.relay import Relay
from tests.support.rig import ROOT
from tests.support.waiting import until


@pytest.mark.real_time
async def test_readings_from_before_the_clock_was_set_arrive_at_their_true_times(rig):
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config |= {"mqtt": {"url": relay.url}, "buffer": {"interval": 0}}
    await rig.add("pack", "jk")
    relay.cut()
    started = time.time()
    (offset := rig.folder / "offset").write_text("-10800")
    faked = {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    gateway = await rig.start(env=faked, wait=False)
    await until((rig.folder / "state" / "home.sqlite3.reserve").exists)  # rows are on disk
    offset.with_suffix(".new").write_text("+0")
    offset.with_suffix(".new").rename(offset)
    await gateway.logs("the clock was set by +10800 s")
    relay.restore()
    await until(lambda: len(rig.inbox.on(f"{ROOT}/pack/backfill")) > 8)
    await rig.state("pack")

    readings = rig.inbox.payloads(f"{ROOT}/pack/backfill")
    times = [datetime.fromisoformat(reading["time"]).timestamp() for reading in readings]
    assert [started, *times] == sorted([started, *times])
    assert times[-1] < time.time()
