"""The clock's own promises, on which the other tests rest."""

import asyncio
import time
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from gateway.model import Reading
from tests.support.rig import ROOT

pytestmark = pytest.mark.virtual_clock

A_DAY = 86400


async def test_all_clocks_move_together():
    def clocks():
        return time.monotonic(), time.time(), Reading().time

    before, today = clocks(), datetime.now().astimezone()
    await asyncio.sleep(A_DAY)
    assert clocks() == pytest.approx([each + A_DAY for each in before], abs=0.01)
    assert datetime.now().astimezone() - today >= timedelta(days=1)


async def test_time_stands_still_while_a_thread_works_and_passes_while_it_sleeps():
    started = time.monotonic()
    async with asyncio.timeout(0.01):
        await asyncio.to_thread(sum, range(3_000_000))
    await asyncio.to_thread(time.sleep, A_DAY)
    assert time.monotonic() - started == pytest.approx(A_DAY, abs=0.01)


async def test_a_quick_test_cannot_start_a_server(rig):
    with pytest.raises(AssertionError, match="mark this test shared_clock"):
        await rig.start_broker()


@pytest.mark.shared_clock
async def test_a_gateway_process_keeps_the_tests_time(rig):
    await rig.add("pack", "jk", interval=60)
    await rig.start()
    await asyncio.sleep(600)
    heard = rig.inbox.on(f"{ROOT}/pack/state")[1:]
    steps = [later.at - earlier.at for earlier, later in pairwise(heard)]
    assert steps == pytest.approx([60] * 9, abs=0.1)
    stamp = datetime.fromisoformat(heard[-1].payload["time"]).timestamp()
    assert time.time() - stamp == pytest.approx(time.monotonic() - heard[-1].at, abs=0.1)
