"""The daemon as the app, with a stand-in for the Supervisor and a real Mosquitto."""

import json
import subprocess

import aiohttp
import pytest
import tomli_w

from gateway.config.app_options import load_app_options
from gateway.config.schema import MqttConfig
from gateway.daemon import supervisor as client
from gateway.errors import BrokerError, UsageError
from tests.app.supervisor import NO_BROKER, TOKEN, Supervisor, broker_at
from tests.support.ports import free_port, is_listening
from tests.support.rig import ROOT
from tests.support.waiting import until

PASSWORD = "from-the-supervisor"


@pytest.fixture
async def supervisor(rig):
    return await rig.enter_async_context(Supervisor(rig))


def write_toml(supervisor, **tables):
    (supervisor.folder / "gateway.toml").write_text(tomli_w.dumps(tables))


async def test_it_buffers_until_a_broker_is_named_and_follows_a_new_login(rig, supervisor):
    passwords, port = rig.folder / "passwords", free_port()

    def set_password(password):
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "addons", password], check=True)
        supervisor.reply = broker_at(port, username="addons", password=password)

    set_password(PASSWORD)
    await rig.start_broker(f"listener {port} 127.0.0.1\npassword_file {passwords}\n")
    await rig.add("shed", "jk")
    write_toml(supervisor, devices=rig.config["devices"], buffer={"interval": 0})
    supervisor.reply = NO_BROKER
    app = await supervisor.start_app(log_level="debug")
    await until(lambda: "Mosquitto broker app" in app.log and "online" in app.log)

    backfill = rig.inbox.next(f"{ROOT}/shed/backfill")
    set_password(PASSWORD)
    assert (await backfill)["voltage"] > 40
    await rig.state("shed")

    rig.broker.stop()
    set_password(PASSWORD + "-2")
    await rig.broker.start()
    await (await rig.listen()).next(f"{ROOT}/shed/state")
    assert await app.stop() == 0
    assert PASSWORD not in app.log
    assert TOKEN not in app.log
    assert (supervisor.data / "home.sqlite3").exists()


async def test_with_no_battery_it_serves_the_page_to_the_ingress_peer_alone(rig, supervisor):
    await rig.start_broker()
    await supervisor.start_app({"BMS_WEB__INGRESS_PEER": "127.0.0.2"}, mqtt={"url": rig.broker.url})
    await rig.inbox.settles(f"{ROOT}/status", "online")
    await until(lambda: is_listening(supervisor.page_port))
    statuses = {}
    for peer in "127.0.0.1", "127.0.0.2":
        async with (
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(local_addr=(peer, 0))) as session,
            session.get(f"http://127.0.0.1:{supervisor.page_port}/") as reply,
        ):
            statuses[peer] = reply.status
    assert statuses == {"127.0.0.1": 403, "127.0.0.2": 200}
    assert supervisor.requests == 0  # a broker in the options wins


@pytest.mark.parametrize(
    ("reply", "token", "words"),
    [
        ((400, {"message": "System is not ready with state: shutdown"}), TOKEN, "is not ready"),
        ((403, {"message": "No access to mqtt service!"}), TOKEN, "refuses"),
        (NO_BROKER, "an old token", "refuses"),
        ((200, [1, 2]), TOKEN, "makes no sense"),
        (broker_at(0, password=PASSWORD), TOKEN, "makes no sense"),
    ],
)
async def test_each_refusal_is_a_sentence(supervisor, reply, token, words):
    supervisor.reply = reply
    asker = client.Supervisor(f"http://127.0.0.1:{supervisor.port}", token, MqttConfig())
    with pytest.raises(BrokerError, match=words) as raised:
        await asker.locate_broker()
    assert PASSWORD not in str(raised.value)


async def test_a_supervisor_that_is_down_and_a_login_of_the_owners(supervisor):
    with pytest.raises(BrokerError, match="does not answer"):
        await client.Supervisor(f"http://127.0.0.1:{free_port()}", "", MqttConfig()).locate_broker()
    supervisor.reply = broker_at(8883, ssl=True, username="addons", password=PASSWORD)
    own = MqttConfig(username="me", password="mine")
    found = await client.Supervisor(
        f"http://127.0.0.1:{supervisor.port}", TOKEN, own
    ).locate_broker()
    assert (str(found.url), found.username) == ("mqtts://127.0.0.1:8883", "me")
    assert found.password.get_secret_value() == "mine"


def test_the_options_override_the_file_unless_they_are_empty(supervisor, monkeypatch):
    write_toml(
        supervisor,
        gateway={"id": "barn", "state_dir": "/var/lib/bms-gateway"},
        mqtt={"base_topic": "file", "username": "file"},
    )
    options = {
        "allow": ["switches"],
        "mqtt": {"url": "", "username": "option", "base_topic": ""},
        "uplink": {"url": "mqtts://127.0.0.1", "ca_file": "ca.pem", "allow": []},
    }
    for name, value in supervisor.environment(**options).items():
        monkeypatch.setenv(name, value)
    path = supervisor.data / "options.json"
    app = load_app_options(path, supervisor.folder)
    config = app.config
    assert (config.mqtt.username, config.mqtt.base_topic) == ("option", "file")
    assert config.gateway.state_file == supervisor.data / "barn.sqlite3"
    assert (config.web.allow, config.uplink.ca_file) == (["switches"], supervisor.folder / "ca.pem")
    assert not app.has_own_broker

    path.write_text(json.dumps({"mqtt": {"url": "http://broker"}}))
    with pytest.raises(UsageError, match=r"the app's options: mqtt\.url must begin with"):
        load_app_options(path, supervisor.folder)
    path.write_text("{")
    with pytest.raises(UsageError, match="save the app's options again"):
        load_app_options(path, supervisor.folder)
