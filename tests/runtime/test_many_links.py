"""pyserial waits with select(), which knows only the first 1,024 descriptors."""

import os
import resource
from contextlib import ExitStack

import pytest

from tests.support.site import RunningSite
from tests.support.waiting import until


@pytest.mark.parametrize("protocol", ["jk", "topbms"])
async def test_a_port_that_pyserial_cannot_serve_is_named_and_tried_again(rig, protocol):
    await rig.add("pack", protocol, "pty")
    _, most = limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as crowd:
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        crowd.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            crowd.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        site = await RunningSite.start(rig, wait=False)
        health = site.batteries["pack"].health
        await until(lambda: health.last_error)
        assert "one link too many" in health.last_error
    await site.more_readings("pack")
