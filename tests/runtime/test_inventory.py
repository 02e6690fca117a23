"""Devices and banks that are added, changed and removed while the others are being read."""

import asyncio
import gc
import itertools
import re
import weakref

import pytest
from structlog.testing import capture_logs

from gateway.config import additions, load_config, parse_config
from gateway.config.devices_file import AddedEntries
from gateway.config.layout import group_by_link
from gateway.errors import DeviceHeld, InvalidFields
from gateway.links.lock import device_lock
from gateway.model.battery import Output
from gateway.model.command import Command, Origin
from gateway.protocols.aiobmsble.family import LibraryFamily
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


async def test_an_empty_secret_keeps_the_saved_one(rig, monkeypatch):
    site = await RunningSite.start(rig)
    monkeypatch.setattr(site.site, "add_bus", lambda _: None)  # it needs the optional library
    monkeypatch.setattr(LibraryFamily, "check", lambda *_: None)
    keys = {"protocol": "aiobmsble", "ble": "AA:BB:CC:00:00:01", "model": "jbd"}
    await site.inventory.put_device("van", keys | {"secret": "123456"})
    await site.inventory.put_device("van", keys | {"secret": "", "name": "Van"}, replaces="van")
    assert site.inventory.config.devices["van"].secret.get_secret_value() == "123456"


async def test_an_edit_by_hand_is_not_overwritten(rig):
    first, second = await spare(rig), await spare(rig)
    site = await RunningSite.start(rig)
    await site.inventory.put_device("first", first)
    devices_file(rig).write_text(edited := devices_file(rig).read_text() + 'name = "By hand"\n')
    assert "restart" in (await refusal(site.inventory.put_device("second", second)))[""]
    assert devices_file(rig).read_text() == edited


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('format = "1"', "must begin with format = 1"),
        ("format = true", "must begin with format = 1"),
        ("format = 1\n[device.shed]", "'device'.*did you mean devices"),
        ('format = 1\n[devices]\nprotocol = "jk"', r"\[devices\.ID\]"),
    ],
)
async def test_a_slip_in_the_file_is_named(rig, content, words):
    devices_file(rig).parent.mkdir()
    devices_file(rig).write_text(content)
    assert re.search(words, (await RunningSite.start(rig)).inventory.problem)


async def test_an_entry_that_was_left_out_takes_its_state_to_its_new_id(rig):
    keys = await spare(rig, "jk", allow=["settings"])
    site = await RunningSite.start(rig)
    await site.inventory.put_device("old", keys | {"interval": 7})
    await until(lambda: site.batteries["old"].settings)
    await site.send({"balancing_start_delta": 0.02}, "old")
    await site.stop()
    devices_file(rig).write_text(devices_file(rig).read_text().replace("= 7.0", "= -7"))
    site = await RunningSite.start(rig)
    await site.inventory.put_device("new", keys, replaces="old")
    assert (bool(site.site.packs.of("new")), site.site.packs.of("old")) == (True, None)
    with site.inventory.control("new", Origin("test", {})) as control:
        assert len(await control.backups()) == 1


async def test_a_bank_that_gives_up_a_devices_id_leaves_it_its_energy(rig):
    await rig.add("house", "bwbm")
    devices_file(rig).parent.mkdir()
    devices_file(rig).write_text('format = 1\n[banks.house]\nmembers = ["house"]')
    site = await RunningSite.start(rig)
    await site.site.meters.load()
    site.site.meters.reset("house", {"energy_in": 7000})
    await site.inventory.put_bank("all", {"members": ["house"]}, replaces="house")
    await site.site.meters.save()
    saved = site.site.meters.saved()
    assert (saved["house"].totals[0], saved["all"].totals[0]) == pytest.approx((7000, 0), abs=10)


async def test_an_adoption_does_not_outlive_its_device(rig):
    await rig.add_bus("bwbm", [2, 3], allow=["switches"])
    keys = rig.config["devices"].pop("p3")
    site = await RunningSite.start(rig)
    await site.inventory.put_device("pack", keys)
    await site.more_readings("pack")
    async with site.site.buses[0].turn:
        removal = asyncio.create_task(site.inventory.remove_device("pack"))
        await until(lambda: "[devices" not in devices_file(rig).read_text())
        await asyncio.sleep(0.1)
        site.site.submit("pack", Command({"adopt": True}, confirm="pack"))
    await removal
    [result] = await until(lambda: site.results)
    assert (result.status, site.site.packs.of("pack")) == ("refused", None)


async def test_an_adoption_that_is_cancelled_before_it_begins_gets_its_result(rig):
    await rig.add("pack", "jk", allow=["switches"])
    site = await RunningSite.start(rig)
    site.site.submit("pack", Command({"adopt": True}, confirm="pack"))
    await site.site.remove_device("pack")
    assert [result.status for result in site.results] == ["failed"]


async def test_counters_that_a_new_id_replaces_are_logged(rig):
    keys = await spare(rig)
    site = await RunningSite.start(rig)
    await site.site.meters.load()
    for device_id, wh in ("shed", 9000), ("new", 1000):
        await site.inventory.put_device(device_id, keys)
        site.site.meters.reset(device_id, {"energy_in": wh})
        await site.inventory.remove_device(device_id)
    await site.inventory.put_device("new", keys)
    with capture_logs() as logs:
        await site.inventory.put_device("shed", keys, replaces="new")
    assert [round(each["energy_in"]) for each in logs if "earlier shed" in each["event"]] == [9]
    assert round((await site.more_readings("shed")).energy_in) == 1


def test_one_bad_entry_among_many_costs_few_checks(monkeypatch):
    """Each check is of the whole site, and holds up every reading while it lasts."""
    tables = {f"p{n}": {"protocol": "bwbm", "tcp": f"127.0.0.1:{n + 1}"} for n in range(128)}
    tables["p70"] = tables["p3"]
    checks = []
    monkeypatch.setattr(additions, "group_by_link", lambda c: checks.append(group_by_link(c)))
    config, problems = additions.combine(parse_config({}), AddedEntries(tables))
    assert (len(config.devices), list(problems)) == (127, [("devices", "p70")])
    assert len(checks) < 16


async def test_a_removed_device_leaves_nothing_in_memory(rig):
    await rig.add_bus("bwbm", [1, 2])
    changing = [rig.config["devices"].pop("p2"), await spare(rig, "jk")]
    site = await RunningSite.start(rig)
    for keys in changing:
        await site.inventory.put_device("new", keys)
        await site.more_readings("new", 3)
        session = weakref.ref(site.site.sessions["new"])
        driver = weakref.ref(session().driver)
        await site.inventory.remove_device("new")
        await site.more_readings("p1", 10)
        gc.collect()
        assert (session(), driver()) == (None, None)
