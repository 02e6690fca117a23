import asyncio

import pytest

from gateway.outputs.mqtt.backfill import BackfillSender
from gateway.store.outbox import QueuedMessage


class Line:
    """Acknowledges one message after another, each in the time that it takes to carry."""

    def __init__(self, seconds_each):
        self._seconds_each = seconds_each
        self._free_at = 0

    def send(self, *_, qos, on_acknowledged):
        loop = asyncio.get_running_loop()
        self._free_at = max(self._free_at, loop.time()) + self._seconds_each
        loop.call_at(self._free_at, on_acknowledged)


@pytest.mark.parametrize(("seconds_each", "sizes"), [(0, range(8, 51)), (0.1, range(1, 8))])
async def test_a_batch_is_only_as_large_as_the_link_carries_in_a_moment(seconds_each, sizes):
    sender = BackfillSender(Line(seconds_each), "bms/home")
    for _ in range(12):
        await sender.deliver([QueuedMessage("pack/backfill", b"{}")] * sender.batch_size)
    assert sender.batch_size in sizes
