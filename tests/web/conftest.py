import aiohttp
import pytest

from gateway.config import Config
from gateway.daemon.daemon import Daemon
from gateway.web import serve
from tests.support.ports import free_port
from tests.support.rig import EVERYTHING
from tests.web.browser import Browser
from tests.web.client import PASSWORD, PageClient


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def origin(rig, port):
    """Where the rig's daemon serves, once it is started."""
    rig.config["web"] = {"listen": f"127.0.0.1:{port}"}
    return f"http://127.0.0.1:{port}"


@pytest.fixture
async def http(origin):
    async with aiohttp.ClientSession(origin) as session:
        yield session


@pytest.fixture
def web_config(rig, origin):
    """The `[web]` table, with a password and every class allowed."""
    rig.config["web"] |= {"password": PASSWORD, "allow": EVERYTHING}
    return rig.config["web"]


@pytest.fixture
async def client(origin, web_config):
    client = PageClient(origin)
    async with client.http:
        yield client


@pytest.fixture
async def browser(tmp_path):
    async with Browser(tmp_path) as browser:
        await browser.start()
        yield browser


@pytest.fixture
def health(tmp_path):
    """Of a daemon that is not run, so that a test can set what its pack `shed` holds."""
    config = {
        "gateway": {"state_dir": str(tmp_path)},
        "devices": {"shed": {"protocol": "jk", "serial": str(tmp_path / "port")}},
    }
    return Daemon(Config.model_validate(config)).health


@pytest.fixture
async def served(health, port):
    async with serve(f"127.0.0.1:{port}", health, []):
        yield health
