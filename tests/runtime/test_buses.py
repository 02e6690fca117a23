"""Several packs on one wire."""

import pytest

from gateway.links.tcp import TcpLink
from gateway.protocols.base.driver import BusAddress
from gateway.runtime.polling import scheduler
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until


@pytest.mark.parametrize(
    ("protocol", "link", "count"),
    [("seplos-rs485", "pty", 4), ("seplos-ble", "tcp", 4), ("bwbm", "tcp", 16)],
)
async def test_a_bus_that_is_too_slow_is_shared_fairly_and_all_stay_online(
    rig, protocol, link, count
):
    await rig.add_bus(protocol, range(count), link, interval=0.05, stale_after=0.2)
    site = await RunningSite.start(rig)
    before = {pack: len(readings) for pack, readings in site.readings.items()}
    await site.more_readings("p0", 4)

    gained = [len(site.readings[pack]) - before[pack] for pack in before]
    assert max(gained) - min(gained) <= 2
    assert all(battery.online for battery in site.batteries.values())
    for address in range(count):
        assert {reading.cycles for reading in site.readings[f"p{address}"]} == {address}


@pytest.mark.parametrize("protocol", ["seplos-rs485", "bwbm"])
async def test_a_late_reply_is_never_credited_to_another_pack(rig, protocol):
    sims = await rig.add_bus(protocol, [1, 2], interval=0.1)
    site = await RunningSite.start(rig)
    sims[1].delay, sims[2].delay = 1.3, 0.15
    await until(lambda: site.batteries["p1"].health.timeouts)
    await site.more_readings("p2", 8)
    assert {reading.cycles for reading in site.readings["p2"]} == {2}


async def test_a_dead_address_is_tried_rarely_and_found_when_it_returns(rig):
    sims = await rig.add_bus("bwbm", [1, 2], interval=0.1)
    sims[2].silent = True
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: site.batteries["p2"].health.timeouts == 3)
    assert len(site.readings["p1"]) > 30  # in turns with it, there would be three
    sims[2].silent = False
    await until(lambda: site.batteries["p2"].online)


async def test_a_socket_with_no_settings_gives_readings_and_is_not_asked_again_soon(rig):
    sim = await rig.add("pack", "seplos-rs485")
    sim.offers_settings = False
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("pack", 10)
    battery = site.batteries["pack"]
    assert (battery.settings, battery.info.model, battery.health.timeouts) == (None, "1101-SP76", 1)


async def test_topbms_units_share_a_channel_by_id(rig):
    bus_addresses = {
        "a": BusAddress(),
        "b": BusAddress(own_keys={"can_data_id": 0x105, "can_command_id": 0x104}),
    }
    sims = {
        name: simulator("topbms", bus_addresses[name], cell_count=n)
        for name, n in [("a", 40), ("b", 192)]
    }
    host = await rig.host(list(sims.values()))
    for name, bus_address in bus_addresses.items():
        ids = bus_address.own_keys
        rig.config["devices"][name] = (
            {"protocol": "topbms", "allow": "settings"} | ids | host.device_keys
        )
    site = await RunningSite.start(rig)

    assert [len(site.readings[name][-1].cell_voltages) for name in "ab"] == [40, 192]
    assert (await site.set("precharge_delay", 5, device_id="b")).status == "ok"
    assert (len(sims["a"].written), len(sims["b"].written)) == (0, 1)
    sims["a"].greetings.clear()  # as after a power cut
    await site.more_readings("a", 3)


async def test_many_dead_addresses_take_no_living_pack_offline(rig, monkeypatch):
    changes = []
    monkeypatch.setattr(RunningSite, "on_availability", lambda _, b: changes.append(b.online))
    await rig.add_bus("bwbm", [1, 9], dead=range(2, 9), interval=0.2, stale_after=3)
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("p1", 10)
    assert changes == [True, True]
    assert sum(battery.health.timeouts for battery in site.batteries.values()) <= 9


async def test_a_pack_that_was_silent_for_a_moment_goes_before_the_long_dead(rig):
    sims = await rig.add_bus("bwbm", [1, 2], dead=range(3, 8), interval=0.2)
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("p2", 3)
    sims[2].silent = True
    await until(lambda: site.site.pollers["p2"].failures == 2)
    sims[2].silent, timeouts = False, sum(b.health.timeouts for b in site.batteries.values())
    await site.more_readings("p2")
    assert sum(battery.health.timeouts for battery in site.batteries.values()) <= timeouts + 1


async def test_a_wired_seplos_that_never_sends_its_alarms_gives_the_rest(rig, monkeypatch):
    sim = await rig.add("pack", "seplos-rs485")
    answer = sim._own_answer
    monkeypatch.setattr(sim, "_own_answer", lambda c, data: None if c == 0x44 else answer(c, data))
    reading = await (await RunningSite.start(rig)).more_readings("pack", 3)
    assert (len(reading.cell_voltages), reading.alarms) == (16, None)


@pytest.mark.parametrize("addresses", [[1], [1, 2, 3]])
async def test_packs_wait_for_nobody_when_none_is_left_to_disturb(rig, monkeypatch, addresses):
    """Also once the link, which has become suspect, was opened anew."""
    monkeypatch.setattr(TcpLink, "silence_timeout", 0.5)
    sims = await rig.add_bus("bwbm", addresses, "tcp", interval=0.1)
    site = await RunningSite.start(rig)
    for sim in sims.values():
        sim.silent = True
    await until(lambda: all(poller.failures for poller in site.site.pollers.values()))
    monkeypatch.setattr(scheduler, "PAUSE_FACTOR", 3600)
    await until(lambda: site.batteries["p1"].health.reconnects >= 2)
    for sim in sims.values():
        sim.silent = False
    for address in addresses:
        await site.more_readings(f"p{address}")


async def test_a_pack_is_found_though_the_last_living_one_has_died_meanwhile(rig):
    sims = await rig.add_bus("bwbm", [1, 2], interval=0.1)
    sims[2].silent = True
    site = await RunningSite.start(rig, wait=False)
    await until(lambda: site.site.pollers["p2"].failures and site.readings["p1"])
    sims[1].silent, sims[2].silent = True, False
    await site.more_readings("p2")
    assert site.batteries["p2"].health.reconnects == 0


@pytest.mark.parametrize("silent", [range(1, 7), range(2, 7)], ids=["all", "all but one"])
async def test_packs_that_return_together_are_all_read_within_a_few_rounds(rig, silent):
    sims = await rig.add_bus("bwbm", range(1, 7), interval=0.05)
    site = await RunningSite.start(rig)
    for address in silent:
        sims[address].silent = True
    pollers = [site.site.pollers[f"p{address}"] for address in silent]
    await until(lambda: min(poller.failures for poller in pollers) >= 2)
    for address in silent:
        sims[address].silent = False
    before = {address: len(site.readings[f"p{address}"]) for address in silent}
    await until(lambda: not any(poller.failures for poller in pollers))
    assert max(len(site.readings[f"p{address}"]) - before[address] for address in silent) <= 3
