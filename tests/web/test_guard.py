"""Who may do what. The routes come from the application, so a new one is tested too."""

import asyncio
import gzip
import json
import re

import pytest

from gateway.config import parse_config
from gateway.daemon import Daemon
from gateway.web import Management
from gateway.web.guard import OPEN_PATHS
from gateway.web.login import FAILURE_WINDOW, MAX_FAILURES_BY_ONE, SESSION_LIFETIME, Logins
from gateway.web.routes import application
from gateway.web.trend import Trends
from tests.support.ingress import PEER, PREFIX, Ingress
from tests.support.rig import EVERYTHING
from tests.web.client import PASSWORD, PageClient

pytestmark = pytest.mark.shared_clock

FOREIGN = "http://elsewhere.test"


@pytest.fixture
def routes(tmp_path):
    """Every method and path that a gateway with a password serves."""
    web = {"listen": "127.0.0.1:1", "password": PASSWORD}
    config = parse_config({"gateway": {"state_dir": tmp_path / "unused"}, "web": web})
    daemon = Daemon(config)
    app = application(daemon.health, Trends(), [], Management(config.web, daemon.inventory))
    return [
        (route.method, re.sub(r"\{\w+\}", "shed", route.resource.canonical))
        for route in app.router.routes()
        if route.method != "HEAD"
    ]


@pytest.fixture
def changes(routes):
    found = [(method, path) for method, path in routes if method != "GET" and path != "/login"]
    assert {("POST", "/api/packs/shed/write"), ("DELETE", "/api/devices/shed")} <= set(found)
    return found


@pytest.fixture
async def shed(rig):
    return await rig.add("shed", "jk-modbus", allow=EVERYTHING, chemistry="lfp", interval=1)


async def statuses(client, requests, headers=None, prefix="", **content):
    found = set()
    for method, path in requests:
        async with client.http.request(method, prefix + path, headers=headers, **content) as reply:
            found.add(reply.status)
    return found


async def test_without_a_password_nothing_that_changes_is_served(
    rig, shed, web_config, client, changes
):
    del web_config["password"]
    await rig.start()
    assert await statuses(client, changes, client.headers) == {404}
    assert await statuses(client, [("GET", "/api/inventory"), ("GET", "/api/ports")]) == {404}
    assert (await client.get("/api/session"))["can_manage"] is False


async def test_all_but_monitoring_needs_the_login(rig, shed, client, routes):
    await rig.start()
    guarded = [(method, path) for method, path in routes if path not in OPEN_PATHS]
    assert await statuses(client, guarded, client.headers) == {401}
    assert await statuses(client, [("GET", "/healthz"), ("GET", "/metrics")]) == {200}
    assert 'type="password"' in await (await client.http.get("/")).text()

    await client.log_in()
    assert await statuses(client, [("GET", "/status.json")]) == {200}
    [cookie] = client.http.cookie_jar
    assert (cookie["httponly"], cookie["samesite"]) == (True, "Lax")
    await client.post("/logout")
    kept = {"Cookie": f"{cookie.key}={cookie.value}"}
    assert await statuses(client, [("GET", "/status.json")], kept) == {401}
    assert PASSWORD not in rig.gateway.log


async def test_each_change_needs_our_origin_and_the_token(rig, shed, client, changes):
    await rig.start()
    await client.log_in()
    good = client.headers
    for headers in (
        good | {"Origin": FOREIGN},
        good | {"Origin": "null"},
        good | {"Origin": "http://127.0.0.1:1"},
        good | {"Sec-Fetch-Site": "same-site"},
        {"X-CSRF-Token": good["X-CSRF-Token"]},
        good | {"X-CSRF-Token": "guess"},
        {"Origin": good["Origin"]},
    ):
        assert await statuses(client, changes, headers, json={}) == {403}, headers
    login = {"password": PASSWORD}
    assert await statuses(client, [("POST", "/login")], {"Origin": FOREIGN}, json=login) == {403}
    assert (await client.post("/api/packs/shed/plan/values", values={"charge": False}))[0] == 200


async def test_a_body_over_1_mb_is_refused_before_it_is_sent(rig, shed, client, port, changes):
    await rig.start()
    await client.log_in()
    for method, path in *changes, ("POST", "/login"):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(
            f"{method} {path} HTTP/1.1\r\nHost: a\r\nContent-Length: 1000001\r\n\r\n".encode()
        )
        assert b" 413 " in await reader.readline(), path
        writer.close()

    async def of_unstated_length():
        yield b"#" * 1_000_001

    upload = "POST", "/api/packs/shed/plan/file"
    assert (await client.send(*upload, data=of_unstated_length()))[0] == 413
    assert (await client.send(*upload, data=b"charge = true\n".ljust(1_000_000)))[0] == 200


async def test_a_body_that_makes_no_sense_is_no_bug(rig, shed, client, changes):
    await rig.start()
    await client.log_in()
    others = [change for change in changes if change[1] != "/logout"]
    for body in b"", b"[]", b"\xff", b'{"unknown": 1}', b"[" * 100_000:
        assert max(await statuses(client, others, client.headers, data=body)) < 500
    pack = "/api/packs/shed"
    for number in 10**30, -1, float("nan"), float("inf"):
        for path, body in (
            (f"{pack}/plan/values", {"values": {"cell_overvoltage_protection": number}}),
            (f"{pack}/write", {"values": {"cell_overvoltage_protection": number}}),
            (f"{pack}/write", {"values": {"charge": True}, "backup": number}),
            (f"{pack}/plan/restore", {"backup": number}),
            ("/api/devices", {"id": "new", "keys": {"protocol": "pace", "address": number}}),
        ):
            assert (await client.post(path, **body))[0] == 400, body
    assert (await client.send("POST", f"{pack}/plan/file?name=%ff%00", data=b"["))[0] == 400
    assert "Traceback" not in rig.gateway.log


async def test_a_compressed_body_is_not_unpacked(rig, shed, client):
    await rig.start()
    body = gzip.compress(json.dumps({"password": PASSWORD}).encode())
    headers = client.headers | {"Content-Encoding": "gzip"}
    assert (await client.send("POST", "/login", headers, data=body))[0] == 400


async def test_guesses_are_limited_even_when_sent_side_by_side(rig, shed, client):
    await rig.start()
    attempts = await asyncio.gather(*(client.log_in(f"guess {n}") for n in range(12)))
    assert [status for status, _ in attempts].count(401) == MAX_FAILURES_BY_ONE
    status, reply = await client.log_in()
    assert (status, reply["error"].startswith("Too many wrong passwords")) == (429, True)
    await asyncio.sleep(FAILURE_WINDOW)
    assert (await client.log_in())[0] == 200


async def test_many_addresses_share_a_limit_and_a_login_expires():
    logins = Logins(PASSWORD)
    session = logins.log_in("owner", PASSWORD)
    for peer in range(30):
        assert not logins.wait_for(str(peer))
        logins.log_in(str(peer), "guess")
    assert logins.wait_for("another")
    assert logins.session_of(session.cookie) is session
    await asyncio.sleep(SESSION_LIFETIME + 1)
    assert logins.session_of(session.cookie) is None


@pytest.mark.parametrize(
    ("allow", "values"),
    [
        (["switches"], {"cell_overvoltage_protection": 3.6}),
        (["settings", "maintenance"], {"charge": False}),
        (["switches", "settings"], {"charge_overcurrent_protection": 90}),
        (["switches", "settings"], {"discharge": False}),  # maintenance, as it powers the gateway
    ],
)
async def test_web_allow_caps_a_device_that_allows_more(
    rig, shed, web_config, client, allow, values
):
    web_config["allow"] = allow
    rig.config["devices"]["shed"]["powers_gateway"] = True
    await rig.start()
    await client.log_in()
    [name] = values
    before = shed.board.get(name)
    _, plan = await client.post("/api/packs/shed/plan/values", values=values)
    assert "web.allow" in plan["refusal"]
    status, reply = await client.post("/api/packs/shed/write", values=values, confirm="shed")
    assert (status, "web.allow" in reply["error"]) == (403, True)
    await rig.state("shed")
    assert shed.board.get(name) == before


async def test_the_page_grants_no_more_and_names_no_file_and_no_broker(rig, web_config, client):
    web_config["allow"] = ["switches"]
    port = (await rig.host([])).device_keys
    await rig.start(wait=False)
    await rig.gateway.logs("the status page is at")
    await client.log_in()
    file = str(rig.write_config())
    for field, change in (
        ("allow", {"allow": ["settings"]}),
        ("serial", {"serial": file}),
        ("url", {"url": rig.broker.url}),
        ("password_file", {"password_file": file}),
    ):
        keys = {"protocol": "jk", **port, **change}
        for path, body in ("/api/devices", {"id": "new"}), ("/api/preview", {}):
            status, reply = await client.post(path, keys=keys, **body)
            assert (status, list(reply["fields"])) == (400, [field])
    status, reply = await client.post("/api/scan", kind="serial", target=file, may_send=True)
    assert (status, list(reply["fields"])) == (400, ["serial"])
    assert (await client.get("/api/inventory"))["devices"] == []


async def test_behind_ingress_only_its_peer_is_heard(
    rig, shed, web_config, client, port, routes, changes
):
    del web_config["password"]
    web_config["ingress_peer"] = PEER
    await rig.start()
    claims = {"X-Forwarded-For": PEER, "X-Real-IP": PEER, "X-Ingress-Path": PREFIX}
    assert await statuses(client, routes, client.headers | claims) == {403}

    ingress = await rig.enter_async_context(Ingress(port))
    await ingress.start()
    owner = PageClient(f"http://127.0.0.1:{ingress.port}")
    await rig.enter_async_context(owner.http)
    page = await owner.http.get(f"{PREFIX}/")
    assert "frame-ancestors 'self'" in page.headers["Content-Security-Policy"]
    changes.remove(("POST", "/logout"))
    assert await statuses(owner, changes, owner.headers, PREFIX, json={}) == {403}
    owner.headers["X-CSRF-Token"] = (await owner.get(f"{PREFIX}/api/session"))["token"]
    foreign = owner.headers | {"Origin": FOREIGN}
    assert await statuses(owner, changes, foreign, PREFIX, json={}) == {403}
    status, _ = await owner.post(f"{PREFIX}/api/packs/shed/plan/values", values={"charge": False})
    assert status == 200
