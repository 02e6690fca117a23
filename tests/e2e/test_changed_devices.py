"""Devices that are changed in the running daemon, on each kind of link, as a broker sees it."""

import asyncio

import pytest

from gateway.config import parse_config
from gateway.daemon import Daemon
from gateway.errors import InvalidFields
from gateway.protocols.base.driver import BusAddress
from tests.outputs.test_destinations import retained_topics
from tests.support.rig import ROOT, simulator
from tests.support.waiting import until


class Gateway:
    """The daemon in the test's own process, with none of the rig's devices configured."""

    def __init__(self, rig):
        self.daemon = Daemon(parse_config(rig.config | {"devices": {}}))
        self.inventory, self.site = self.daemon.inventory, self.daemon.site
        self.task = asyncio.create_task(self.daemon.run())

    async def stop(self):
        self.task.cancel()
        await asyncio.wait([self.task])


@pytest.fixture
def start(rig, monkeypatch):
    async def start():
        if not rig.broker:
            await rig.start_broker()
        for name, value in (await rig.environment()).items():
            monkeypatch.setenv(name, value)
        rig.config["web"] = {"allow": ["switches"]}
        is_online = rig.inbox.next(f"{ROOT}/status", lambda status: status == "online")
        gateway = Gateway(rig)
        rig.push_async_callback(gateway.stop)
        await is_online
        return gateway

    (rig.folder / "state").mkdir()
    monkeypatch.setattr("gateway.daemon.daemon.require_devices", lambda _: None)  # as with a page
    return start


async def topics_of(rig, device_id):
    """Its retained topics, those of Home Assistant's discovery among them."""
    return {topic for topic in await retained_topics(rig.broker.port) if device_id in topic}


@pytest.mark.parametrize(
    ("protocol", "link", "keys"),
    [
        ("seplos", "tcp", {}),
        ("jk", "ble", {}),
        ("seplos", "ble", {"keep_connected": False}),
        ("topbms", "pty", {}),
        ("inverter-can", "pty", {}),
    ],
)
async def test_a_device_is_added_edited_renamed_and_removed(rig, start, protocol, link, keys):
    await rig.add("first", protocol, link, **keys | {"interval": 1})
    keys, gateway = rig.config["devices"]["first"], await start()
    await gateway.inventory.put_device("first", keys)
    await rig.state("first", timeout=60)
    gateway.site.meters.reset("first", {"energy_in": 7000})
    await gateway.inventory.put_device("first", keys | {"name": "Shed"}, replaces="first")
    await rig.inbox.first(f"{ROOT}/first/info", lambda info: info["name"] == "Shed", timeout=60)

    await gateway.inventory.put_device("second", keys, replaces="first")
    assert (await rig.state("second", timeout=60))["energy_in"] == pytest.approx(7, abs=0.1)
    await rig.state("second", timeout=60)
    assert await topics_of(rig, "first") == set()
    topics = await topics_of(rig, "second")
    assert {f"{ROOT}/second/info", f"{ROOT}/second/energy"} <= topics
    assert any(topic.startswith("homeassistant/") for topic in topics)

    await gateway.inventory.remove_device("second")
    await rig.inbox.settles(f"{ROOT}/second/availability", "")
    await asyncio.sleep(60)
    assert await topics_of(rig, "second") == set()
    assert not any(each.link for each in (rig.bluez.peripherals.values() if rig.bluez else ()))


async def test_a_unit_joins_and_leaves_a_can_channel_that_stays_open(rig, start):
    ids = {"old": {}, "new": {"can_data_id": 0x105, "can_command_id": 0x104}}
    sims = [
        simulator("topbms", BusAddress(own_keys=each), cell_count=count)
        for each, count in zip(ids.values(), (8, 4), strict=True)
    ]
    where = {"protocol": "topbms"} | (await rig.host(sims)).device_keys
    gateway = await start()
    for device_id, count in ("old", 8), ("new", 4):
        await gateway.inventory.put_device(device_id, where | ids[device_id])
        assert len((await rig.state(device_id))["cell_voltages"]) == count
    await gateway.inventory.remove_device("old")
    await rig.state("new")
    assert rig.has_stayed_online("new")
    assert gateway.site.batteries["new"].health.reconnects == 0


async def test_two_packs_swap_their_ids_and_each_keeps_its_energy_over_a_restart(rig, start):
    await rig.add("a", "jk", sim=simulator("jk", cell_count=8), interval=1)
    await rig.add("b", "jk", sim=simulator("jk", cell_count=16), interval=1)
    keys, gateway = rig.config["devices"], await start()
    for device_id, wh in ("a", 8000), ("b", 16000):
        await gateway.inventory.put_device(device_id, keys[device_id])
        await rig.state(device_id)
        gateway.site.meters.reset(device_id, {"energy_in": wh})
    for old, new, pack in ("a", "spare", "a"), ("b", "a", "b"), ("spare", "b", "a"):
        await gateway.inventory.put_device(new, keys[pack], replaces=old)
    for _ in range(2):
        for device_id, count in ("a", 16), ("b", 8):
            state = await rig.state(device_id)
            assert (len(state["cell_voltages"]), round(state["energy_in"])) == (count, count)
            assert gateway.site.batteries[device_id].adopted
        await gateway.stop()
        gateway = await start()
    assert await topics_of(rig, "spare") == set()


async def test_a_stop_finishes_the_change_under_way_and_refuses_the_next(rig, start):
    await rig.add("old", "jk", interval=1)
    keys, gateway = rig.config["devices"]["old"], await start()
    await gateway.inventory.put_device("old", keys)
    await gateway.inventory.put_bank("all", {"members": ["old"]})
    await rig.state("all")
    gateway.site.meters.reset("old", {"energy_in": 7000})
    renaming = asyncio.create_task(gateway.inventory.put_device("new", keys, replaces="old"))
    await asyncio.sleep(0)
    await gateway.stop()
    await renaming
    with pytest.raises(InvalidFields, match="stopping"):
        await gateway.inventory.remove_bank("all")

    gateway = await start()
    assert (await rig.state("new"))["energy_in"] == pytest.approx(7, abs=0.1)
    await until(lambda: gateway.site.packs.of("new"))
    assert gateway.site.packs.of("old") is None


async def test_an_edit_to_another_protocol_leaves_no_old_settings(rig, start):
    await rig.add("pack", "jk", interval=1)
    await rig.add("other", "inverter-can", interval=1)
    keys, gateway = rig.config["devices"], await start()
    await gateway.inventory.put_device("pack", keys["pack"])
    await rig.inbox.first(f"{ROOT}/pack/settings")
    await gateway.inventory.put_device("pack", keys["other"], replaces="pack")
    await rig.state("pack", timeout=60)
    await rig.state("pack")
    assert f"{ROOT}/pack/settings" not in await topics_of(rig, "pack")
