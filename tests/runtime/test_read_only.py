"""What a read-only device can send, for every family that has a simulator."""

import pytest

from gateway import protocols
from gateway.errors import SendingBlocked
from gateway.model.battery import Health
from gateway.model.command import Query
from gateway.protocols.base.driver import BusAddress
from tests.support.rig import simulator
from tests.support.site import RunningSite

SIMULATED = [family for family in protocols.families() if family.simulator()]


def listed(family):
    return set(family.driver(BusAddress(family.usual_addresses[0]), Health()).read_requests())


@pytest.mark.parametrize("family", SIMULATED, ids=lambda family: family.name)
def test_no_simulator_takes_a_listed_request_of_its_family_for_a_write(family):
    sim = simulator(family.name)
    for request in listed(family):
        sim.receive(request)
    assert sim.written == []


@pytest.mark.parametrize("family", SIMULATED, ids=lambda family: family.name)
def test_a_frame_that_is_one_bit_off_the_list_is_stopped(family):
    driver = family.driver(BusAddress(family.usual_addresses[0]), Health())
    for request in (allowed := listed(family)) or [b"\0"]:
        for at in range(len(request)):
            near = request[:at] + bytes([request[at] ^ 1]) + request[at + 1 :]
            if near not in allowed:
                with pytest.raises(SendingBlocked):
                    driver.check_request(near)


@pytest.mark.parametrize(
    "family", [each for each in SIMULATED if each.links != ("ble",)], ids=lambda each: each.name
)
async def test_the_list_is_enough_for_every_read(rig, family, monkeypatch):
    sent = set()
    monkeypatch.setattr(family.driver, "check_request", lambda _, request: sent.add(request))
    sim = await rig.add("pack", family.name, sim=simulator(family.name))
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("pack", 3)
    for query in Query:
        await site.ask(query)
    assert (sent - listed(family), sim.written) == (set(), [])
