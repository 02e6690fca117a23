"""`read`, `settings` and `history` on all three paths: alone, through the daemon, over a broker."""

import asyncio
import json
import os
import re
import signal
import time

import pytest

from gateway.config import parse_config
from gateway.config.layout import group_by_link
from gateway.control.tools.client import remote_tools
from gateway.control.tools.local_socket import LocalChannel
from gateway.errors import DeviceError, DeviceHeld
from gateway.protocols.base.simulator import Writes
from gateway.runtime.locks import SiteLocks
from tests.support.ports import free_port
from tests.support.process import run
from tests.support.rig import EVERYTHING, ROOT, Rig, simulator
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock

NOBODY = 65534
DAEMON_PATHS = "daemon", "broker"
PATHS = "alone", *DAEMON_PATHS
THREE_SETTINGS = "sleep_delay = 30\nlow_soc_warning = 5\ncell_overvoltage_delay = 9"
_TIME = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d[.\dZ]*")


async def way_to(rig, path, **starting):
    """Start what the path needs, and return its options."""
    if path != "alone":
        await rig.start(**starting)
    if path == "broker":
        return "--mqtt", rig.broker.url, "--site", "home"
    return "-c", rig.write_config()


async def a_working_day(folder, path):
    """What each command of a session prints, without its times and the rig's folder."""
    folder.mkdir()
    (folder / "new.toml").write_text("sleep_delay = 30\ncharge_overcurrent_protection = 50")
    (folder / "odd.toml").write_text("sleep_delay = 1979-05-27T07:32:00\n[table]\nkey = nan")
    session = [
        "read shed",
        "read",
        "history house --json",
        "settings shed show",
        "settings shed export",
        "settings shed diff new.toml --json",
        "settings shed apply new.toml",
        "settings shed apply new.toml --confirm shed <n",
        "settings shed apply new.toml --confirm shed <y",
        "settings shed apply odd.toml --yes",
        "settings shed set low_soc_warning 15 --json",
        "settings house set full_capacity 300",
        "settings shed backups --json",
        "settings shed restore 1 --yes --confirm shed",
        "settings shed adopt",
    ]
    async with Rig(folder) as rig:
        sim = simulator("jk", fixed_current=0)
        await rig.add("shed", "jk", sim=sim, allow=EVERYTHING, chemistry="lfp", interval=1)
        house = await rig.add("house", "bwbm", sim=simulator("bwbm", fixed_current=0), interval=1)
        house.records, before = 3, dict(sim.stored)
        way, outcomes = await way_to(rig, path), {}
        for line in session:
            words, _, typed = line.partition("<")
            outcome = await run(*words.split(), *way, stdin=typed.encode(), cwd=folder)
            texts = (text.replace(str(folder), "") for text in (outcome.stdout, outcome.stderr))
            outcomes[line] = outcome.status, *(_TIME.sub("TIME", text) for text in texts)
        assert sim.stored == before
        assert len(sim.written) == 6
    status, listed, _ = outcomes["settings shed backups --json"]
    backups = [each | {"time": None} for each in json.loads(listed)]
    return outcomes | {"settings shed backups --json": (status, backups)}


async def test_every_path_gives_the_same_output_questions_and_status(tmp_path):
    alone, *others = [await a_working_day(tmp_path / path, path) for path in PATHS]
    statuses = [status for status, *_ in alone.values()]
    assert statuses == [0, 2, 0, 0, 0, 0, 2, 1, 0, 2, 0, 2, 0, 0, 0]
    for other in others:
        for line, outcome in alone.items():
            assert other[line] == outcome, line


async def test_the_daemon_answers_with_no_broker_and_keeps_its_own_rules(rig):
    sim = await rig.add("pack", "jk", allow=["switches"], interval=60)
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{free_port()}"
    way = "-c", rig.write_config()
    gateway = rig.spawn("run", *way)
    await gateway.logs("started")
    assert (await run("settings", *way, "set", "charge", "off")).status == 0
    await gateway.logs("command charge ok device=pack source=command line")

    await asyncio.sleep(20)
    reading = await run("read", *way, "--json")
    assert json.loads(reading.stdout)["energy_in"] is not None
    assert re.fullmatch(r"This reading is 2\d s old.\n", reading.stderr)

    widened = await run("settings", *way, "set", "sleep_delay", "30", "--allow", "settings")
    assert (widened.status, "--allow cannot be used" in widened.stderr) == (2, True)
    rig.config["devices"]["pack"]["allow"] = ["settings"]
    edited = await run("settings", "-c", rig.write_config(), "set", "sleep_delay", "30")
    assert (edited.status, "not allowed" in edited.stderr, len(sim.written)) == (2, True, 1)
    by_options = await run("read", "--protocol", "jk", "--serial", rig.hosts["pack"].link)
    assert (by_options.status, "-c FILE ID" in by_options.stderr) == (1, True)


async def test_an_id_that_the_file_has_since_given_to_another_pack_is_not_used(rig):
    sims = await rig.add_bus("bwbm", [1, 2], allow=["settings"])
    await rig.start()
    devices = rig.config["devices"]
    rig.config["devices"] = {"p1": devices["p2"], "new": devices["p1"]}
    for device_id in rig.config["devices"]:
        write = device_id, "set", "full_capacity", "300"
        outcome = await run("settings", "-c", rig.write_config(), *write)
        assert (outcome.status, "restart it" in outcome.stderr) == (1, True)
    assert [sim.pack.capacity for sim in sims.values()] == [280, 280]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
async def test_the_daemon_answers_no_other_user(rig):
    await rig.add("pack", "jk")
    await rig.start()
    with pytest.raises(DeviceHeld) as held:
        SiteLocks().acquire(group_by_link(parse_config(rig.config)))
    tools = remote_tools(LocalChannel(held.value.lock_address), "pack")
    assert (await tools.describe()).protocol == "jk"
    os.seteuid(NOBODY)
    try:
        with pytest.raises(DeviceError, match="run this with sudo"):
            await tools.describe()
    finally:
        os.seteuid(0)


async def test_a_device_that_another_command_holds_is_not_shared(rig):
    await rig.add("pack", "jk")
    watcher = rig.spawn("read", "-c", rig.write_config(), "--watch")
    await until(lambda: "Charge" in watcher.output)
    outcome = await run("read", "-c", rig.write_config())
    assert (outcome.status, f"(pid {watcher.pid})" in outcome.stderr) == (1, True)


@pytest.mark.parametrize("path", DAEMON_PATHS)
async def test_a_pack_that_is_offline_gives_a_sentence_within_seconds(rig, path):
    sim = await rig.add("pack", "jk", allow=["switches"], interval=1)
    way = await way_to(rig, path)
    sim.silent = True
    await rig.availability("pack", "offline", timeout=60)
    for command in "read", "settings show", "settings set charge off", "history":
        started = time.monotonic()
        outcome = await run(*command.split(), *way)
        assert (outcome.status, "pack is offline" in outcome.stdout + outcome.stderr) == (1, True)
        assert time.monotonic() - started < 6


@pytest.mark.parametrize("path", DAEMON_PATHS)
async def test_watch_marks_a_stopped_daemon_and_goes_on_after_its_restart(rig, path):
    await rig.add("pack", "jk", interval=1)
    watcher = rig.spawn("read", *await way_to(rig, path), "--watch", "--json")
    await until(lambda: watcher.output.count("\n") >= 3)
    await rig.gateway.stop()
    await until(lambda: watcher.log)
    seen = watcher.output.count("\n")
    await rig.start()
    await until(lambda: watcher.output.count("\n") >= seen + 2)
    assert await watcher.stop() == 0
    times = [json.loads(line)["time"] for line in watcher.output.splitlines()]
    assert times == sorted(set(times))


@pytest.mark.parametrize("path", DAEMON_PATHS)
@pytest.mark.parametrize("fault", ["crash", "ctrl-c"])
async def test_a_write_whose_result_never_came_is_unconfirmed(rig, path, fault):
    sim = await rig.add("pack", "jk", allow=["settings"], interval=1)
    (rig.folder / "three.toml").write_text(THREE_SETTINGS)
    process = rig.spawn("settings", *await way_to(rig, path), "apply", "three.toml", "-y")
    await until(lambda: len(sim.written) == 2)
    sim.silent = True
    await until(lambda: "ok " in process.output)
    if fault == "crash":
        rig.gateway.kill()
        assert await process.ended() == 1
    else:
        assert await process.stop(signal.SIGINT) == 130
    statuses = [line.split()[0] for line in process.output.splitlines()[-3:]]
    assert statuses == ["ok", "unconfirmed", "unconfirmed"]


@pytest.mark.parametrize("path", DAEMON_PATHS)
async def test_a_write_that_did_not_take_has_failed(rig, path):
    sim = await rig.add("pack", "jk", allow=["settings"], interval=1)
    sim.writes = Writes.IGNORE
    outcome = await run("settings", *await way_to(rig, path), "set", "sleep_delay", "30")
    assert (outcome.status, outcome.stdout.startswith("failed")) == (1, True)


@pytest.mark.parametrize(
    ("path", "allow"), [("alone", []), ("daemon", []), ("broker", []), ("broker", ["switches"])]
)
async def test_adopt_needs_allow_only_over_a_broker(rig, path, allow):
    await rig.add("pack", "jk", allow=allow, interval=1)
    await rig.start()
    await rig.gateway.stop()
    rig.hosts["pack"].unplug()
    other = simulator("jk", cell_count=8)
    await rig.add("pack", "jk", "tcp", sim=other, allow=allow, interval=1)
    way = await way_to(rig, path)
    assert "Warning: " in (await run("read", *way)).stderr

    outcome = await run("settings", *way, "pack", "adopt")
    is_adopted = path != "broker" or bool(allow)
    assert outcome.status == (0 if is_adopted else 2), outcome
    assert bool(re.match(r"pack is now a jk pack .*8 cells", outcome.stdout)) == is_adopted
    assert ("Warning: " not in (await run("read", *way)).stderr) == is_adopted


async def test_a_bluetooth_pack_and_one_that_is_only_listened_to(rig):
    await rig.add("radio", "jk", "ble", keep_connected=False, interval=30)
    await rig.add("wire", "inverter-can", interval=1)
    way = await way_to(rig, "daemon")
    await asyncio.sleep(10)
    for words, shown in [
        ("read radio", "Charge"),
        ("settings radio show", "cell_overvoltage_protection"),
        ("read wire", "Charge"),
        ("settings wire adopt", "wire is now an inverter-can pack"),
    ]:
        outcome = await run(*words.split(), *way, env=await rig.environment())
        assert (outcome.status, shown in outcome.stdout) == (0, True), outcome


@pytest.mark.parametrize("path", PATHS)
async def test_a_gateway_with_no_device_says_so(rig, path):
    rig.config["web"] = {"listen": f"127.0.0.1:{free_port()}", "password": "long enough"}
    way = await way_to(rig, path)
    if path != "alone":
        await rig.inbox.settles(f"{ROOT}/status", "online")
    outcome = await run("read", *way)
    assert (outcome.status, "has no device yet" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--mqtt localhost", "--site GATEWAY_ID"),
        ("--site home", "--mqtt URL"),
        ("--mqtt localhost --site a/#", "--site "),
        ("--mqtt http://localhost --site home", "--mqtt must begin with"),
        ("--mqtt localhost --site home --ca-file ca.pem", "--ca-file needs TLS"),
        ("--mqtt localhost --site home --password secret", "--username is missing"),
        ("--mqtt localhost --site home --allow settings", "--allow cannot be used"),
        ("--protocol jk --serial /dev/null", "only a configured device"),
    ],
)
async def test_a_slip_in_the_options_is_named(options, words):
    outcome = await run("settings", "adopt", *options.split())
    assert (outcome.status, words in outcome.stderr) == (2, True), outcome
