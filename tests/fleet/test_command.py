"""The view and `--differs`, as the real command on a real broker."""

import json
import os
import pty
import re
import subprocess
import tomllib
from contextlib import suppress

import pytest

from tests.deployment.sites import Central
from tests.fleet.messages import announce, state
from tests.support.ports import free_port
from tests.support.process import COMMAND, environment, run
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock


def fleet(rig, *options):
    return run("fleet", "--mqtt", rig.broker.url, *options)


async def test_real_gateways_beside_a_second_fleet(rig):
    shed = await rig.add("shed", "jk")
    await rig.add("house", "seplos")
    rig.config["banks"] = {"both": {"members": ["shed", "house"]}}
    shed.alarm_bits = 1 << 2
    await rig.start()
    await announce(rig.inbox, "dead", "barn", status="offline")
    await rig.inbox.publish("bms/broken/shed/info", "{", retain=True)
    watching = rig.spawn("fleet", "--mqtt", rig.broker.url)

    outcome = await fleet(rig, "--seconds", 3, "--json")
    rows = json.loads(outcome.stdout)
    assert [(row["site"], row["device"], row["condition"], row["online"]) for row in rows] == [
        ("home", "both", "alarm", True),
        ("home", "shed", "alarm", True),
        ("dead", "barn", "offline", False),
        ("home", "house", "ok", True),
    ]
    published = rig.inbox.last("bms/home/shed/state")
    assert (rows[1]["alarms"], rows[1]["soc"]) == (published["alarms"], published["soc"])
    assert (outcome.status, outcome.stderr.splitlines()[-1]) == (0, "1 message passed over")

    table = await fleet(rig, "--seconds", 3, "--filter", "HOME house")
    assert re.fullmatch(r"home +house +ok +\d+ % +5\d\.\d\d V .* \d s", table.stdout.split("\n")[2])
    assert "was lost" not in watching.log

    rig.broker.stop()
    await until(lambda: "no connection to the broker" in watching.output)
    await rig.broker.start()
    is_back = r"(?s)no connection.*\nhome +house +\w+ +\d+ %"
    await until(lambda: re.search(is_back, watching.output), explain=lambda: watching.output)
    assert await watching.stop() == 0


async def test_a_short_look_at_an_uplink_shows_alarms_and_calls_no_unheard_pack_ok(tmp_path):
    async with Central(tmp_path) as central:
        await central.start()
        await central.running_site("alpha", interval=3600)
        tripped = await central.running_site("beta", interval=3600)
        tripped.pack.alarm_bits = 1 << 2
        active = await central.inbox.first("bms/beta/shed/alarms", lambda each: each["alarms"])

        async def look(*options):
            outcome = await run("fleet", *central.options("fleet"), "--seconds=5", *options)
            rows = json.loads(outcome.stdout)
            return [(row["site"], row["condition"], row["alarms"]) for row in rows], outcome.stderr

        alarm = "beta", "alarm", active["alarms"]
        assert (await look("--json"))[0] == [alarm, ("alpha", "waiting", None)]
        await tripped.gateway.stop()
        rows, notes = await look("--json", "--filter=alarm")
        assert (rows, "first reading of 1 pack" in notes) == ([alarm], True)


async def test_a_broker_that_is_away_empty_or_refuses_us(rig):
    absent = await run("fleet", "--mqtt", f"mqtt://127.0.0.1:{free_port()}", "--json")
    assert (absent.status, absent.stdout) == (1, "")
    assert absent.stderr.endswith("is it running, and is the port right?\n")
    async with Central(rig.folder) as central:
        await central.start()
        empty = await run("fleet", *central.options("fleet"), "--json")
        assert (empty.status, empty.stdout, "no site" in empty.stderr) == (0, "[]\n", True)
        for more in [], ["--influx", f"http://127.0.0.1:{free_port()}/write"]:
            refused = await run("fleet", *central.options("fleet"), "--password", "wrong", *more)
            assert refused.status == 1
            assert "refused the login; check --username and --password." in refused.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--share all", "--share needs --influx"),
        ("--influx http://127.0.0.1:1", "whole write URL"),
        ("--influx 127.0.0.1:1/write", "whole write URL"),
        ("--influx http://127.0.0.1:1/write --share a/b", "--share takes"),
        ("--influx http://127.0.0.1:1/write --influx-token-file secret", "file cannot be read"),
        ("--influx http://127.0.0.1:1/write --json", "--json needs --seconds"),
        ("--influx http://127.0.0.1:1/write --influx-ca-file ca.pem", "needs TLS"),
        ("--influx https://127.0.0.1:1/write --influx-ca-file ca.pem", "no readable PEM"),
        ("--listen 8090", "a host and a port"),
        ("--seconds nan", "0 or more"),
        ("--spread 0.05", "in mV"),
        ("--differs missing.toml", "missing.toml cannot be read"),
    ],
)
async def test_bad_options(options, words):
    outcome = await run("fleet", "--mqtt", f"mqtt://127.0.0.1:{free_port()}", *options.split())
    assert (outcome.status, words in outcome.stderr) == (2, True), outcome.stderr
    assert "secret" not in outcome.stderr


@pytest.mark.real_time
async def test_a_terminal_is_live_and_takes_no_orders_from_a_site(rig):
    await rig.start_broker()
    await announce(rig.inbox, "[red]alpha", "shed")
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    command = [*COMMAND, "fleet", "--mqtt", rig.broker.url]
    process = subprocess.Popen(command, stdout=terminal, env=environment(TERM="xterm"))
    for clean_up in process.wait, process.kill, lambda: [os.close(fd) for fd in (screen, terminal)]:
        rig.callback(clean_up)
    shown = bytearray()

    def shows(words):
        with suppress(BlockingIOError):
            shown.extend(os.read(screen, 1 << 16))
        return words in shown

    await until(lambda: shows(b"[red]alpha  shed  waiting"))
    await rig.inbox.publish("bms/[red]alpha/shed/state", state(alarms=["\x1b]0;title\x07\nx"]))
    await until(lambda: shows(rb"\x1b]0;title\x07\nx"))
    assert b"\x1b]0" not in shown
    process.terminate()
    await until(lambda: shows(b"\x1b[?25h"))  # the cursor is back


async def test_differs_with_a_real_export(rig):
    await rig.add("shed", "jk", allow=["settings", "switches"], chemistry="lfp")
    await rig.add("house", "seplos", allow=["settings"], chemistry="lfp")
    await rig.add("barn", "seplos")
    exported = await run("settings", "-c", rig.write_config(), "house", "export")
    (file := rig.folder / "standard.toml").write_text(exported.stdout)
    await rig.start()
    for device in rig.config["devices"]:
        await rig.inbox.first(f"bms/home/{device}/settings")
    await announce(rig.inbox, "odd", "none", "broken", protocol="seplos-rs485")
    await rig.inbox.publish("bms/odd/broken/settings", "[]", retain=True)

    equal = await fleet(rig, "--differs", file)
    assert (equal.status, equal.stdout) == (0, "")
    assert equal.stderr == (
        "Compared 2 packs; 0 had other settings. Not compared: 1 of another make, "
        "1 with unusable settings, 1 with no published settings.\n"
    )

    name = "cell_overvoltage_protection"
    before = tomllib.loads(exported.stdout)[name]
    assert (await rig.command("house", name, 3.6))["status"] == "ok"
    differences = [{"name": name, "file": before, "pack": 3.6}]
    assert json.loads((await fleet(rig, "--differs", file, "--json")).stdout) == [
        {"site": "home", "device": "house", "online": True, "differences": differences}
    ]

    await rig.gateway.stop()
    file.write_text(f'{name.upper()} = "3.55 V"\ncharge = "off"\n')
    listed = (await fleet(rig, "--differs", file)).stdout.splitlines()[1:]
    assert [line.split()[1:3] for line in listed] == [[d, name] for d in ("barn", "house", "shed")]
    assert all(line.endswith("offline; as last published") for line in listed)
    file.write_text('sleep_delay = "7"\ncharge = "off"\n')  # no write could give that delay
    with_switch = await fleet(rig, "--differs", file, "--include", "charge")
    assert re.search(r"shed +charge +true +false", with_switch.stdout)
    assert re.search(r"shed +sleep_delay +\d+ +7 ", with_switch.stdout)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('cell_overvoltage_protection = "3,6"', "a decimal point, not a comma"),
        ("cell_overvoltage_protektion = 3.6", "did you mean cell_overvoltage_protection?"),
        ('protocol = "jk"\ncell_overvoltage_protection = true', "takes a number"),
        ('protocol = "jkk"\ncharge = true', "there is no protocol"),
        ('protocol = "jk"\ncharge = true', "name them with --include"),
        ("", "holds no settings"),
    ],
)
async def test_a_bad_file_is_refused_before_the_broker_is_asked(tmp_path, text, words):
    (file := tmp_path / "standard.toml").write_text(text)
    outcome = await run("fleet", "--mqtt", f"mqtt://127.0.0.1:{free_port()}", "--differs", file)
    assert (outcome.status, words in outcome.stderr) == (2, True), outcome.stderr
