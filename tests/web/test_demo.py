"""The demo offers the whole page."""

import re

import pytest

from tests.support.waiting import until
from tests.web.client import PageClient

pytestmark = pytest.mark.shared_clock


async def test_the_printed_password_works_and_one_pack_is_left_to_be_found(rig):
    await rig.start_broker()
    demo = rig.spawn("demo", "--mqtt", rig.broker.url)
    await rig.inbox.first("bms/demo/jk/state")
    printed = await until(lambda: re.search(r"(http://\S+)/\nPassword: +(\S+)", demo.output))
    client = PageClient(printed[1])
    await rig.enter_async_context(client.http)
    assert (await client.log_in(printed[2]))[0] == 200

    port = (await client.get("/api/ports"))[0]
    assert (port["description"], port["used_by"]) == ("simulated-adapter", [])
    [*_, last] = await client.run("/api/scan", kind="serial", target=port["target"], may_send=True)
    [find] = last["report"]["finds"]
    assert await client.post("/api/devices", id=find["id"], keys=find["keys"]) == (200, {})
    await rig.inbox.first(f"bms/demo/{find['id']}/state")
    assert await demo.stop() == 0
