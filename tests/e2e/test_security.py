"""Against Mosquitto with TLS, passwords and an ACL."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.support.certificates import make_certificate
from tests.support.ports import free_port
from tests.support.process import run
from tests.support.relay import Relay
from tests.support.rig import ROOT
from tests.support.virtual_time.plugin import in_real_time

PASSWORD = "hunter2-s3cr3t"


@pytest.fixture
async def secured(rig):
    """The listeners' ports by name. The rig's own subscriber uses an open one beside them."""
    folder = rig.folder
    authority, _ = make_certificate(folder, "ca")
    certificate, key = make_certificate(folder, "server", signed_by="ca")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "passwords", "site", PASSWORD], check=True
    )
    (folder / "acl").write_text(
        "user site\ntopic readwrite bms/home/#\ntopic readwrite homeassistant/#\n"
    )
    common = f"cafile {authority}\ncertfile {certificate}\nkeyfile {key}\nacl_file {folder}/acl\n"
    login = f"password_file {folder}/passwords\n"
    listeners = {
        "mqtts": login,
        "wss": f"{login}protocol websockets\nsocket_domain ipv4\n",
        "certificates": "require_certificate true\nuse_identity_as_username true\n",
    }
    ports = {name: free_port() for name in listeners}
    await rig.start_broker(
        "".join(f"listener {ports[n]} 127.0.0.1\n{common}{more}" for n, more in listeners.items())
    )
    await rig.add("pack", "jk", allow=["switches"])
    rig.config["mqtt"] = {"ca_file": authority}
    return ports


def assert_no_secret(rig, *more):
    heard = [message.raw.decode() for message in rig.inbox.heard]
    assert not any(PASSWORD in text for text in (rig.gateway.log, *heard, *more))


@pytest.mark.real_time
@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
async def test_a_login_over_tls(rig, secured, scheme):
    rig.config["mqtt"]["url"] = f"{scheme}://site:{PASSWORD}@localhost:{secured[scheme]}"
    await rig.start("--log-level", "debug")
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"
    assert await rig.gateway.stop() == 0
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    checked = await run("check", "-c", rig.write_config())
    assert checked.status == 0
    assert "warning" not in rig.gateway.log
    assert_no_secret(rig, checked.stdout, checked.stderr)


async def test_a_client_certificate(rig, secured):
    certificate, key = make_certificate(rig.folder, "site", signed_by="ca")
    url = f"mqtts://localhost:{secured['certificates']}"
    rig.config["mqtt"] |= {"url": url, "cert_file": certificate, "key_file": key}
    await rig.start()
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"


@pytest.mark.parametrize(
    ("url", "trusts", "words"),
    [
        (
            "mqtts://site:{password}x@localhost:{mqtts}",
            "ca",
            "refused the login; check mqtt.username",
        ),
        ("mqtts://site:{password}@localhost:{mqtts}", "stranger", "is not trusted"),
        in_real_time("wss://site:{password}@localhost:{wss}", "stranger", "is not trusted"),
        ("mqtts://site:{password}@127.0.0.1:{mqtts}", "ca", "is for another host name"),
        in_real_time("wss://site:{password}@127.0.0.1:{wss}", "ca", "is for another host name"),
        ("mqtts://localhost:{certificates}", "ca", "a client certificate"),
        ("mqtt://site:{password}@localhost:{mqtts}", None, "does that port need mqtts://"),
    ],
)
async def test_each_failure_names_its_cause(rig, secured, url, trusts, words):
    make_certificate(rig.folder, "stranger")
    rig.config["mqtt"] = {"url": url.format(password=PASSWORD, **secured)}
    rig.config["mqtt"] |= {"ca_file": f"{rig.folder}/{trusts}.crt"} if trusts else {}
    gateway = await rig.start(wait=False)
    await gateway.logs(words)
    await gateway.logs("online device=pack")
    assert (await gateway.stop(), rig.inbox.heard, "Traceback" in gateway.log) == (0, [], False)
    assert_no_secret(rig)


async def test_a_refused_subscription_is_named_and_readings_go_on(rig):
    [plugin] = Path("/usr/lib").glob("**/mosquitto_dynamic_security.so")
    access = {
        "publishClientSend": True,
        "publishClientReceive": True,
        "subscribe": False,
        "unsubscribe": True,
    }
    (rules := rig.folder / "rules.json").write_text(json.dumps({"defaultACLAccess": access}))
    port = free_port()
    await rig.start_broker(
        f"listener {port} 127.0.0.1\nallow_anonymous true\n"
        f"plugin {plugin}\nplugin_opt_config_file {rules}"
    )
    rig.config["mqtt"]["url"] = f"127.0.0.1:{port}"
    await rig.add("pack", "jk")
    gateway = await rig.start()
    assert f"refused our subscription to {ROOT}/+/set/#" in gateway.log


async def test_a_second_gateway_with_the_same_id_is_named_by_both(rig):
    await rig.add("pack", "jk")
    first = await rig.start()
    await rig.add("other", "jk")
    del rig.config["devices"]["pack"]
    rig.config["gateway"]["state_dir"] += "-2"
    second = await rig.start(wait=False)
    for gateway in first, second:
        await gateway.logs("a second gateway with the same id home")


async def test_an_acl_that_drops_all_that_we_publish_is_named(rig, secured):
    rig.config["mqtt"]["url"] = f"mqtts://site:{PASSWORD}@localhost:{secured['mqtts']}"
    rig.config["gateway"]["id"] = "other"
    await (await rig.start(wait=False)).logs("check that its ACL fits mqtt.username and gateway.id")


async def test_a_broker_that_returns_with_an_old_mark_is_no_second_gateway(rig):
    await rig.add("pack", "jk")
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config["mqtt"] = {"url": relay.url, "heartbeat": 0.5}
    gateway = await rig.start()
    relay.cut()
    await rig.inbox.publish(f"{ROOT}/instance", "from an earlier run", retain=True)
    await gateway.logs("is it, or the network to it, down?")
    relay.restore()
    await gateway.logs(f"connected to the broker at {relay.url} again")
    for _ in range(10):
        await rig.state("pack")
    assert ("second gateway" in gateway.log, "ACL" in gateway.log) == (False, False)
