"""A pack that takes no write on its link, though its family has writes."""

from gateway.model.command import Query
from gateway.protocols.jk.driver import JkDriver
from tests.runtime.test_writes import start


async def test_it_refuses_with_the_reason_offers_no_control_and_is_still_read(rig, monkeypatch):
    monkeypatch.setattr(JkDriver, "why_read_only", "it is relayed by a master")
    sim, site = await start(rig)
    result = await site.set("charge", False)
    assert (result.error, sim.written) == ("pack is read-only: it is relayed by a master.", [])
    assert site.batteries["pack"].controls == ()
    assert (await site.ask(Query.SETTINGS)).status == "ok"
