"""The installer's command line, through the central broker with TLS and the ACL."""

import asyncio
import itertools
import json
import os
import time

import pytest

from tests.deployment.sites import password
from tests.support.ports import free_port
from tests.support.process import run
from tests.support.relay import Relay
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock

GATEWAY = "bms/alpha/_gateway"
WITHIN_SECONDS = 10
_numbers = itertools.count()


def at_alpha(central, login="installer"):
    return *central.options(login), "--site", "alpha"


async def ask(inbox, request):
    """Send a request as any MQTT client could, and return the last line of its reply."""
    path = f"test/{next(_numbers)}"
    await inbox.publish(f"{GATEWAY}/request/{path}", request)

    def last_line():
        pieces = (heard.raw.partition(b" ")[2] for heard in inbox.on(f"{GATEWAY}/reply/{path}"))
        lines = map(json.loads, b"".join(pieces).split(b"\n")[:-1])
        return next((line for line in lines if line.keys() & {"result", "error"}), None)

    return await until(last_line)


def call(method, **arguments):
    return {"device": "shed", "method": method, "arguments": arguments}


async def test_the_uplinks_allow_bounds_the_command_line(central):
    alpha = await central.running_site("alpha")
    await central.running_site("beta", allow=["switches"])
    variables = {"URL": central.url, "CA_FILE": str(central.authority), "USERNAME": "installer"}
    env = {f"BMS_MQTT__{key}": value for key, value in variables.items()}
    env["BMS_MQTT__PASSWORD"] = "that of another broker"
    (secret := central.folder / "secret").write_text(password("installer") + "\n")

    async def settings(site, words):
        login = "--site", site, "--password-file", secret
        return await run("settings", *login, "shed", *words.split(), env=env)

    assert "sleep_delay = 10" in (await settings("alpha", "export")).stdout
    for site, words in [
        ("alpha", "set charge off"),
        ("alpha", "adopt"),
        ("beta", "set sleep_delay 30"),
    ]:
        refused = await settings(site, words)
        assert (refused.status, "uplink.allow" in refused.stderr) == (2, True), refused
    assert alpha.pack.written == []
    assert (await settings("beta", "set charge off")).status == 0
    assert (await central.inbox.first("bms/beta/shed/result"))["status"] == "ok"
    assert alpha.inbox.on(f"{GATEWAY}/reply/#") == []


async def test_a_backup_is_restored_by_number_and_no_value_passes_for_a_backups(central):
    alpha = await central.site("alpha", allow=["settings"])
    alpha.pack.stored[0x90] = (3900).to_bytes(2)
    await central.run(alpha)
    name, inbox = "cell_overvoltage_protection", central.inbox
    assert (await run("settings", *at_alpha(central), "set", name, "3.65")).status == 0
    await alpha.gateway.logs(f"command {name} ok device=shed source=uplink")

    unsafe = (await ask(inbox, call("plan_set", name=name, value="3.9")))["result"]["id"]
    for request in (
        call("write", plan_id=unsafe, confirm=None, backup=1),
        call("plan_set", name=name, value="3.9", backup=1),
        call("_keep", plan={"changes": {name: 3.9}, "backup": 1}),
        call("plan_restore", number="1", include=[]),
        call("values", self=1),
        {"method": "values"},
        b"\xff[",
        "[" * 50_000,
    ):
        assert "does not understand" in (await ask(inbox, request))["error"]
    assert "64 KiB" in (await ask(inbox, "x" * 100_000))["error"]
    await ask(inbox, call("write", plan_id=unsafe, confirm=None))  # with no check before it
    assert len(alpha.pack.written) == 1

    plan = (await ask(inbox, call("plan_restore", number=1, include=[])))["result"]
    write = call("write", plan_id=plan["id"], confirm=None)
    assert await ask(inbox, write) == {"result": None}
    assert int.from_bytes(alpha.pack.stored[0x90]) == 3900
    assert "run the command again" in (await ask(inbox, write))["error"]
    assert "bug" not in alpha.gateway.log


async def test_a_write_with_no_check_before_it_gets_no_further_than_one_with(central):
    alpha, inbox = await central.running_site("alpha"), central.inbox
    for name in "reset_energy", "reset_cells", "adopt", "release", "charge", "cell_count":
        value = {"release": "0", "charge": "off", "cell_count": "15"}.get(name, "true")
        plan = (await ask(inbox, call("plan_set", name=name, value=value)))["result"]
        await ask(inbox, call("write", plan_id=plan["id"], confirm="shed"))
    await inbox.first("bms/alpha/shed/result", lambda result: result["command"] == "cell_count")
    results = [(each["command"], each["status"]) for each in inbox.payloads("bms/+/+/result")]
    assert results == [("charge", "refused"), ("cell_count", "refused")]
    assert alpha.pack.written == []


async def test_a_retained_request_is_not_answered(central):
    await central.inbox.publish(f"{GATEWAY}/request/old/0", call("describe"), retain=True)
    await central.running_site("alpha")
    await ask(central.inbox, call("describe"))
    assert central.inbox.on(f"{GATEWAY}/reply/old/0") == []


async def test_each_obstacle_gives_a_sentence_and_status_1_within_seconds(central):
    alpha = await central.running_site("alpha")

    async def fails_with(words, *options):
        started = time.monotonic()
        outcome = await run("read", *at_alpha(central), *options)
        assert (outcome.status, outcome.stdout, words in outcome.stderr) == (1, "", True), outcome
        assert time.monotonic() - started < WITHIN_SECONDS

    await fails_with("refused the login; check --username and --password", "--password", "wrong")
    await fails_with("is it running", "--mqtt", f"mqtts://localhost:{free_port()}")
    await fails_with("knows no site gamma", "--site", "gamma")
    for login in "fleet", "beta":  # one may only read, and the other not even that
        await fails_with("its ACL must", *central.options(login))
    alpha.link.swallow()
    await fails_with("does not answer")
    alpha.link.cut()
    await central.inbox.settles("bms/alpha/status", "offline")
    await fails_with("alpha is offline")


async def test_a_write_over_a_link_that_goes_silent_is_unconfirmed(central):
    alpha = await central.running_site("alpha", allow=["switches"])
    write = "set", "charge", "off", "--json"
    process = alpha.spawn("settings", *at_alpha(central), *write)
    await until(lambda: alpha.pack.written)
    alpha.link.swallow()
    assert await process.ended(timeout=WITHIN_SECONDS) == 1
    assert json.loads(process.output)["status"] == "unconfirmed"
    assert "has stopped answering" in process.log


async def test_a_slow_link_carries_a_history_and_ctrl_c_stops_its_traffic(central):
    alpha = await central.running_site("alpha", "bwbm")
    alpha.pack.records, alpha.link.bytes_per_second = 60, 2000
    started = time.monotonic()
    outcome = await run("history", *at_alpha(central), "--json")
    assert len(json.loads(outcome.stdout)) == 60
    assert time.monotonic() - started > WITHIN_SECONDS
    assert central.inbox.on("bms/alpha/shed/history") == []

    alpha.link.bytes_per_second, before = None, len(central.inbox.on(f"{GATEWAY}/reply/#"))
    process = alpha.spawn("history", *at_alpha(central))
    await until(lambda: len(central.inbox.on(f"{GATEWAY}/reply/#")) > before + 3)
    assert await process.stop() == 130
    await until(lambda: alpha.gateway.log.count("command get/history ok") == 2)
    assert len(central.inbox.on(f"{GATEWAY}/reply/#")) < before + 30


@pytest.mark.real_time  # a thread that waits for the keyboard holds the virtual clock
async def test_a_connection_that_is_lost_while_the_user_thinks_is_made_again(central):
    alpha = await central.running_site("alpha", allow=["settings"])
    (alpha.folder / "new.toml").write_text("sleep_delay = 30")
    laptop = await alpha.enter_async_context(Relay(central.port))
    keyboard, typing = os.pipe()
    for end in keyboard, typing:
        alpha.callback(os.close, end)
    options = *at_alpha(central), "--mqtt", f"mqtts://localhost:{laptop.port}"
    process = alpha.spawn("settings", *options, "apply", "new.toml", stdin=keyboard)
    await process.logs("[y/N]")
    laptop.cut()
    laptop.restore()
    await asyncio.sleep(1)  # nothing shows when the waiting command has noticed the cut
    os.write(typing, b"y\n")
    assert (await process.ended(), len(alpha.pack.written), laptop.connections) == (0, 1, 2)
