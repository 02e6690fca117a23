import asyncio
import time

import pytest

from gateway.outputs.mqtt.heartbeat import HeartbeatTimer


@pytest.mark.parametrize(
    ("interval", "reading_at", "due_at"),
    [(4, 3.5, 3.5), (4, 2.9, 4), (60, 58, 60), (0.5, 0.3, 0.5)],
)
async def test_only_a_reading_just_before_it_brings_a_heartbeat_forward(
    interval, reading_at, due_at
):
    timer, started = HeartbeatTimer(), time.monotonic()
    asyncio.get_running_loop().call_later(reading_at, timer.end_if_nearly_due)
    await timer.wait(interval)
    assert time.monotonic() - started == pytest.approx(due_at, abs=0.01)
