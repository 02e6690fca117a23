"""Commands on a bus that another device depends on."""

import pytest

from gateway.errors import SendingBlocked
from gateway.model.command import Query
from gateway.protocols.jk.driver import JkDriver
from tests.runtime.test_writes import start
from tests.support.waiting import until

WHY = "an inverter is polling this bus"


async def test_the_reason_is_given_also_when_the_pack_is_offline(rig, monkeypatch):
    sim, site = await start(rig, stale_after=1)
    monkeypatch.setattr(JkDriver, "why_not_sending", WHY)
    assert WHY in (await site.set("charge", False)).error
    sim.silent = True
    await until(lambda: not site.batteries["pack"].online)
    assert WHY in (await site.set("charge", False)).error
    assert WHY in (await site.ask(Query.SETTINGS)).error
    assert sim.written == []


@pytest.mark.parametrize("method", ["read_values", "write"])
async def test_a_blocked_frame_is_a_refusal_and_is_not_tried_again(rig, monkeypatch, method):
    _, site = await start(rig)
    calls = []

    async def blocked(*_):
        calls.append(method)
        raise SendingBlocked(WHY)

    monkeypatch.setattr(JkDriver, method, blocked)
    result = await site.set("charge", False)
    assert (result.status, WHY in result.error, calls) == ("refused", True, [method])
