"""The collector's session, memory and sharing, on real Mosquitto with a database that we script."""

import asyncio
import json
import re
import shlex
import signal
import ssl
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web

from gateway.config import parse_config
from gateway.fleet import collector as collector_module
from gateway.fleet.collector import Collector
from gateway.fleet.connection import MAX_UNACKNOWLEDGED
from gateway.fleet.influx import Database
from gateway.fleet.report import FleetReporter
from gateway.fleet.service import run_fleet
from gateway.fleet.subscriber import FleetSubscriber, SubscriberOptions
from tests.deployment.files import shipped
from tests.deployment.sites import Central, password
from tests.docs.manual import examples
from tests.fleet.messages import announce, milliseconds, state
from tests.support.certificates import make_certificate
from tests.support.ports import free_port
from tests.support.process import run
from tests.support.waiting import until

pytestmark = pytest.mark.shared_clock

UNIT = "systemd/bms-collector@.service"
BIG_QUEUE = "max_queued_messages 100000"


class ScriptedDatabase:
    """Takes lines while `answer` is `None`."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/write"
        self.answer = self.runner = None
        self.lines = []
        self.requests = []

    @property
    def times(self):
        return sorted(int(line.split()[-1]) // 1_000_000 for line in self.lines)

    async def write(self, request):
        self.requests.append(request)
        body = await request.text()
        if self.answer and (response := self.answer(body)) is not None:
            return response
        self.lines += body.splitlines()
        return web.Response(status=204)


@pytest.fixture
async def database():
    database, app = ScriptedDatabase(), web.Application(client_max_size=10**7)
    app.add_routes([web.post("/write", database.write), web.route("*", "/login", _login_page)])
    runner = database.runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", database.port).start()
    yield database
    await runner.cleanup()


async def _login_page(_):
    return web.Response()


def down(_):
    return web.Response(status=503)


async def start_collector(rig, database, *options, **more):
    process = rig.spawn(
        "fleet", "--mqtt", rig.broker.url, "--influx", database.url, *options, **more
    )
    await process.logs("connected to the broker")
    return process


async def publish(inbox, count, site="alpha"):
    """Returns the readings' times."""
    readings = [state(age=number / 100) for number in range(count)]
    for reading in readings:
        await inbox.publish(f"bms/{site}/shed/state", reading)
    return sorted(map(milliseconds, readings))


@pytest.mark.parametrize(
    "answer",
    [
        down,
        lambda _: web.Response(text="<h1>Welcome</h1>"),
        lambda _: web.Response(status=302, headers={"Location": "/login"}),
        lambda _: web.Response(status=400, text="bad request"),
        lambda _: web.Response(status=429),
    ],
)
async def test_only_what_the_database_has_is_acknowledged(rig, database, answer):
    await rig.start_broker()
    collector = await start_collector(rig, database, env={"BMS_INFLUX_TOKEN": "abc=="})
    database.answer = answer
    times = await publish(rig.inbox, 5)
    await collector.logs("readings wait at the broker")
    await collector.stop(signal.SIGKILL)
    assert database.requests[0].headers["Authorization"] == "Token abc=="

    database.answer = None
    collector = await start_collector(rig, database)
    await until(lambda: len(database.lines) >= 5)
    assert await collector.stop() == 0
    await start_collector(rig, database)
    times += await publish(rig.inbox, 1)
    await until(lambda: times[-1] in database.times)
    assert database.times == times  # and so none came again


async def test_a_line_that_the_database_refuses_holds_up_no_other(rig, database):
    await rig.start_broker()
    database.answer = lambda body: web.Response(status=400) if "site=bad" in body else None
    collector = await start_collector(rig, database)
    await publish(rig.inbox, 1, "bad")
    times = await publish(rig.inbox, 20)
    await until(lambda: database.times == times)
    await collector.stop()
    assert "stored=20 refused=1" in collector.log


async def collect_here(rig, database):
    """In this process, so that a test can see the queue."""
    tables = {"mqtt": {"url": rig.broker.url}, "devices": {"a": {"protocol": "jk", "serial": "/a"}}}
    options = SubscriberOptions(broker=parse_config(tables).mqtt)
    subscriber = FleetSubscriber(options, Collector(Database(database.url)))
    task = asyncio.create_task(
        run_fleet(subscriber, FleetReporter(subscriber), asyncio.Event().wait)
    )
    rig.push_async_callback(asyncio.wait, [task])
    rig.callback(task.cancel)
    await until(subscriber.has_loaded.is_set)
    return subscriber


async def test_while_the_database_is_down_the_rest_waits_at_the_broker(rig, database):
    await rig.start_broker(BIG_QUEUE)
    database.answer = down
    subscriber = await collect_here(rig, database)
    times = await publish(rig.inbox, MAX_UNACKNOWLEDGED + 300)
    await asyncio.sleep(60)
    assert subscriber.collector.waiting == MAX_UNACKNOWLEDGED
    assert subscriber.error is None
    database.answer = None
    await until(lambda: len(database.lines) >= len(times))
    assert database.times == times


async def test_a_flood_at_qos_0_is_left_to_the_broker(rig, database, monkeypatch):
    monkeypatch.setattr(collector_module, "MAX_QUEUED_BYTES", 20_000)
    await rig.start_broker(f"{BIG_QUEUE}\nqueue_qos0_messages true")
    database.answer = down
    subscriber = await collect_here(rig, database)
    for number in range(200):
        await rig.inbox._client.publish("bms/alpha/shed/state", json.dumps(state(number)))
        await asyncio.sleep(0.1)
    held = subscriber.collector.waiting
    assert (held < 60, "too far behind" in subscriber.error) == (True, True)
    database.answer = None
    await until(lambda: len(database.lines) == 200, explain=lambda: len(database.lines))


async def test_what_was_held_outlives_a_broker_that_comes_back_empty(rig, database):
    await rig.start_broker()
    database.answer = down
    collector = await start_collector(rig, database)
    times = await publish(rig.inbox, 5)
    await collector.logs("readings wait at the broker")
    rig.broker.stop()
    await rig.broker.start()
    await collector.logs("the broker has lost our session")
    database.answer = None
    await until(lambda: database.times == times)


async def test_two_alike_share_the_work_and_each_sees_every_pack(rig, database):
    await rig.start_broker()
    await (await start_collector(rig, database)).stop()  # its session has no share
    options = "--share", "all", "--seconds", 30, "--json"
    collectors = [await start_collector(rig, database, *options) for _ in range(2)]
    for number in range(10):
        await announce(rig.inbox, f"site{number}", "shed")
        await publish(rig.inbox, 1, f"site{number}")
    for collector in collectors:
        assert await collector.ended(timeout=60) == 0
        assert [row["live"] for row in json.loads(collector.output)] == [True] * 10
        assert "stored=5 " in collector.log
    assert len(database.lines) == len(set(database.lines)) == 10


async def test_the_unit_shares_the_work_under_the_acl(rig, database):
    central = await rig.enter_async_context(Central(rig.folder))
    await central.start()
    collectors = []
    for login in "collector1", "collector2":
        changes = {
            "mqtts://central.example.org": central.url,
            "collector1": login,
            "PASSWORD=change-me": f"PASSWORD={password(login)}",
            "#BMS_MQTT__CA_FILE=/etc/bms-gateway/ca.pem": f"BMS_MQTT__CA_FILE={central.authority}",
            "http://localhost:8428/write": database.url,
            "#OPTIONS": "OPTIONS",
        }
        env = dict(re.findall(r"(?m)^(\w+)=(.*)", shipped("config/collector.env", changes)))
        specifiers = {"%i": login, "%m": "0" * 32}
        variables = {"${WRITE_URL}": env["WRITE_URL"], "$OPTIONS": env["OPTIONS"]}
        line = re.search(r"ExecStart=\S+ (.*)", shipped(UNIT, specifiers | variables))[1]
        collectors.append(rig.spawn(*shlex.split(line), env=env))
        await collectors[-1].logs("connected to the broker")
    times = await publish(await central.log_in("alpha"), 10)
    await until(lambda: database.times == times)
    for collector in collectors:
        assert (await collector.stop(), "stored=5 " in collector.log) == (0, True)


@pytest.mark.real_time
async def test_the_manuals_ways_to_retire_a_site_and_a_collector(rig, database):
    central = await rig.enter_async_context(Central(rig.folder))
    await central.start()
    await announce(central.inbox, "alpha", "shed", status="offline")
    storing = "--influx", database.url, "--share", "all"
    both = [rig.spawn("fleet", *central.options(f"collector{n}"), *storing) for n in (1, 2)]
    for collector in both:
        await collector.logs("connected to the broker")
    await both[1].stop()

    scripts = [each.text for each in examples("sh", "fleet.md") if "mosquitto_sub" in each.text]
    for script in scripts:
        where = f"localhost -p {central.port} --cafile {central.authority}"
        here = script.replace("central.example.org -p 8883 --capath /etc/ssl/certs", where)
        here = re.sub(r"(\w+) -P change-me", lambda m: f"{m[1]} -P {password(m[1])}", here)
        assert "example.org" not in here
        outcome = subprocess.run(here, shell=True, check=False, capture_output=True, text=True)
        assert outcome.stderr.strip() in {"", "Timed out"}

    assert (await run("fleet", *central.options("fleet"), "--json")).stdout == "[]\n"
    times = await publish(central.inbox, 10)
    await until(lambda: database.times == times)


@pytest.mark.real_time
def test_systemd_has_no_complaint_about_the_unit(tmp_path):
    venv = Path(sys.executable).parents[1]
    unit = tmp_path / "bms-collector@one.service"
    unit.write_text(shipped(UNIT, {"=/opt/bms-gateway/": f"={venv}/"}))
    command = "systemd-analyze", "verify", unit
    verify = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (verify.returncode, verify.stdout + verify.stderr) == (0, "")


async def test_a_database_with_tls_is_trusted_only_by_its_own_ca(rig, database):
    authority, _ = make_certificate(rig.folder, "authority")
    other, _ = make_certificate(rig.folder, "other")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*make_certificate(rig.folder, "server", signed_by="authority"))
    await web.TCPSite(database.runner, "127.0.0.1", port := free_port(), ssl_context=tls).start()
    await rig.start_broker()

    times = []
    for host, ca_file in ("localhost", None), ("localhost", other), ("127.0.0.1", authority):
        database.url = f"https://{host}:{port}/write"
        options = ["--influx-ca-file", ca_file] if ca_file else []
        collector = await start_collector(rig, database, "--client-id", "same", *options)
        times += await publish(rig.inbox, 1)
        await collector.logs("has a certificate that is not trusted")
        await collector.stop()
    assert database.requests == []

    database.url = f"https://localhost:{port}/write"
    await start_collector(rig, database, "--client-id", "same", "--influx-ca-file", authority)
    await until(lambda: database.times == times)
