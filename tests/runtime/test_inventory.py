"""Devices and banks that are added, changed and removed while the others are being read."""

import asyncio
import itertools

import pytest

from gateway.config import load_config
from gateway.errors import DeviceHeld, InvalidFields
from gateway.links.lock import device_lock
from gateway.model.battery import Output
from gateway.model.command import Command, Origin
from tests.support.rig import EVERYTHING
from tests.support.site import RunningSite
from tests.support.waiting import until


class Removals(Output):
    def __init__(self, site):
        self.ids, self.went_offline = [], []
        site.site.outputs.members.append(self)

    def on_removed(self, battery):
        self.ids.append(battery.id)

    def on_availability(self, battery):
        if not battery.online and battery.reading:
            self.went_offline.append(battery.id)


@pytest.fixture(autouse=True)
def _managed(rig):
    rig.config["web"] = {"listen": "127.0.0.1:8080", "password": "long enough", "allow": EVERYTHING}


async def spare(rig, protocol="bwbm", **keys):
    """The keys of a simulated pack that is not configured."""
    await rig.add(name := f"spare{len(rig.hosts)}", protocol, **keys)
    return rig.config["devices"].pop(name)


def devices_file(rig):
    return rig.folder / "state" / "home.devices.toml"


async def refusal(change):
    with pytest.raises(InvalidFields) as raised:
        await change
    return raised.value.problems


@pytest.mark.parametrize("protocol", ["seplos", "bwbm", "seplos-v3", "pace", "jk-modbus"])
async def test_a_pack_joins_and_leaves_a_wire_without_a_gap_in_the_other(rig, protocol):
    name = "seplos-rs485" if protocol == "seplos" else protocol
    await rig.add_bus(name, [2, 3], interval=2)
    keys = rig.config["devices"].pop("p3")
    site = await RunningSite.start(rig)
    removals = Removals(site)
    await site.inventory.put_device("new", keys)
    assert (await site.more_readings("new", 3)).cycles == 3
    await site.inventory.remove_device("new")
    await site.more_readings("p2", 3)

    assert {reading.cycles for reading in site.readings["p2"]} == {2}
    assert (removals.ids, removals.went_offline) == (["new"], ["new"])
    assert list(site.batteries) == ["p2"]
    assert site.batteries["p2"].health.reconnects == 0
    gaps = [b.time - a.time for a, b in itertools.pairwise(site.readings["p2"])]
    assert max(gaps) < 3 * 2


async def test_what_was_added_is_there_after_a_restart_and_for_the_command_line(rig):
    keys = await spare(rig)
    site = await RunningSite.start(rig)
    await site.inventory.put_device("shed", keys | {"name": 'The "shed"\n[x]'})
    await site.inventory.put_bank("all", {"members": ["shed"]})
    assert (await site.more_readings("all")).current == site.readings["shed"][-1].current
    await site.stop()

    assert devices_file(rig).stat().st_mode & 0o777 == 0o600
    again = await RunningSite.start(rig)
    assert list(again.batteries) == ["shed", "all"]
    config = load_config(rig.write_config())
    assert (config.devices["shed"].name, list(config.banks)) == ('The "shed"\n[x]', ["all"])


async def test_a_renamed_device_keeps_its_energy_pack_backups_and_bank(rig):
    keys = await spare(rig, "jk", allow=["settings"])
    site = await RunningSite.start(rig)
    await site.site.meters.load()
    await site.inventory.put_device("old", keys)
    await site.inventory.put_bank("all", {"members": ["old"]})
    await until(lambda: site.batteries["old"].settings)
    site.site.meters.reset("old", {"energy_in": 7000})
    written = await site.send({"balancing_start_delta": 0.02}, "old")
    assert written["balancing_start_delta"].error is None
    pack, removals = site.site.packs.of("old"), Removals(site)

    await site.inventory.put_device("new", keys, replaces="old")
    assert (await site.more_readings("new")).energy_in == pytest.approx(7, abs=0.01)
    assert site.site.packs.of("new").identity == pack.identity
    with site.inventory.control("new", Origin("test", {})) as control:
        assert len(await control.backups()) == 1
    assert site.batteries["all"].info.extra["members"] == ["new"]
    await site.more_readings("all")
    assert removals.ids == ["old"]
    await site.site.meters.save()
    assert set(site.site.meters.saved()) == {"new", "all"}


async def test_an_edit_takes_effect_and_a_removal_frees_the_port(rig):
    keys = await spare(rig, "jk")
    site = await RunningSite.start(rig)
    await site.inventory.put_device("pack", keys)
    await site.more_readings("pack")
    assert (await site.set("charge", False)).status == "refused"
    await site.inventory.put_device("pack", keys | {"allow": ["switches"]}, replaces="pack")
    await site.more_readings("pack")
    assert (await site.set("charge", False)).status == "ok"

    with pytest.raises(DeviceHeld), device_lock(keys["serial"], "port"):
        pass
    await site.inventory.remove_device("pack")
    with device_lock(keys["serial"], "port"):
        assert "[devices" not in devices_file(rig).read_text()


async def test_a_device_is_not_changed_under_a_command(rig):
    keys = await spare(rig, "jk", allow=["switches"])
    site = await RunningSite.start(rig)
    await site.inventory.put_device("pack", keys)
    await until(lambda: site.batteries["pack"].settings)
    site.site.submit("pack", Command({"charge": False}, "first"))
    assert "carrying out a command" in (await refusal(site.inventory.remove_device("pack")))[""]
    await until(lambda: site.results)
    assert site.results[0].status == "ok"

    async with site.site.buses[0].turn:
        removal = asyncio.create_task(site.inventory.remove_device("pack"))
        await until(lambda: "[devices" not in devices_file(rig).read_text())
        assert (await site.set("charge", True)).error == "pack is being changed; try again."
    await removal


@pytest.mark.parametrize(
    ("device_id", "change", "field", "words"),
    [
        ("own", {}, "id", "is taken"),
        ("Not an id", {}, "id", "id"),
        ("x_bank", {}, "id", "reserved"),
        ("new", {"address": 999}, "address", "address must be"),
        ("new", {"interval": "soon"}, "interval", "interval must be"),
        ("new", {"intervall": 1}, "intervall", "interval"),
        ("new", {"serial": "/etc/passwd"}, "serial", "must be a port"),
        ("new", {"allow": ["maintenance"]}, "allow", "may not grant maintenance"),
        ("new", {"name": "x" * 301}, "name", "300 characters"),
        ("new", {"name": "\ud800"}, "name", "broken character"),
    ],
)
async def test_bad_keys_get_a_sentence_and_change_nothing(rig, device_id, change, field, words):
    rig.config["web"]["allow"] = ["switches"]
    await rig.add("own", "bwbm")
    keys = await spare(rig)
    site = await RunningSite.start(rig)
    problems = await refusal(site.inventory.put_device(device_id, keys | change))
    assert words in problems[field]
    assert list(site.batteries) == ["own"]
    assert not devices_file(rig).exists()


async def test_what_cannot_be_changed_says_why(rig):
    await rig.add("own", "bwbm")
    keys, held = await spare(rig), await spare(rig)
    site = await RunningSite.start(rig)
    inventory = site.inventory
    await inventory.put_device("pack", keys)
    await inventory.put_bank("all", {"members": ["own", "pack"]})
    assert "gateway.toml" in (await refusal(inventory.remove_device("own")))[""]
    assert "out of the bank all" in (await refusal(inventory.remove_device("pack")))[""]
    assert "share" in (await refusal(inventory.put_device("twin", keys)))[""]
    with device_lock(held["serial"], "port"):
        assert held["serial"] in (await refusal(inventory.put_device("held", held)))[""]
    devices_file(rig).with_suffix(".new").mkdir()
    assert "cannot be written" in (await refusal(inventory.put_device("held", held)))[""]
    with device_lock(held["serial"], "port"):
        assert [(e.id, e.editable) for e in inventory.devices()] == [("own", False), ("pack", True)]


@pytest.mark.parametrize(
    "content", [b"", b"\0" * 99, b"format = 1\n[devices", b"format=1\ndevices=3"]
)
async def test_a_damaged_file_is_set_aside_and_stops_no_other_device(rig, content):
    await rig.add("own", "bwbm")
    devices_file(rig).parent.mkdir()
    devices_file(rig).write_bytes(content)
    site = await RunningSite.start(rig)
    [aside] = devices_file(rig).parent.glob("*.damaged-*")
    assert aside.read_bytes() == content
    assert aside.name in site.inventory.problem
    await site.more_readings("own")


async def test_a_file_of_a_newer_release_is_left_alone(rig):
    keys = await spare(rig)
    devices_file(rig).parent.mkdir()
    devices_file(rig).write_text("format = 2\n")
    site = await RunningSite.start(rig)
    assert "newer release" in (await refusal(site.inventory.put_device("pack", keys)))[""]
    assert devices_file(rig).read_text() == "format = 2\n"


async def test_one_bad_entry_stops_no_other_and_can_be_mended(rig):
    good, bad = await spare(rig), await spare(rig)
    site = await RunningSite.start(rig)
    await site.inventory.put_device("good", good)
    await site.inventory.put_device("bad", bad | {"interval": 7})
    await site.stop()
    devices_file(rig).write_text(devices_file(rig).read_text().replace("= 7.0", "= -7"))
    site = await RunningSite.start(rig)
    assert list(site.batteries) == ["good"]
    assert "interval" in site.inventory.devices()[1].problem
    await site.inventory.put_device("bad", bad, replaces="bad")
    await site.more_readings("bad")
