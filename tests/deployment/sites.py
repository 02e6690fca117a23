"""An installer's central broker and its sites, set up from the files that we ship."""

import asyncio
import re
import shlex
import subprocess
from contextlib import AsyncExitStack, suppress

import aiomqtt

from tests.deployment.certificate import make_certificate
from tests.deployment.files import shipped
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.rig import Rig

LOGINS = "alpha", "beta", "homeassistant", "installer"


def password(login):
    return f"{login}-secret"


class Uplink:
    """A site's way to the central broker, which can be cut."""

    def __init__(self, central_port):
        self.port = free_port()
        self._central_port = central_port
        self._writers = []
        self._server = None

    async def mend(self):
        self._server = await asyncio.start_server(self._carry, "127.0.0.1", self.port)

    def cut(self):
        self._server.close()
        while self._writers:
            self._writers.pop().transport.abort()

    async def _carry(self, from_site, to_site):
        from_central, to_central = await asyncio.open_connection("127.0.0.1", self._central_port)
        self._writers += to_site, to_central
        await asyncio.gather(self._copy(from_site, to_central), self._copy(from_central, to_site))

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()


class Central(AsyncExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.port = free_port()
        self.certificate, _ = make_certificate(folder)
        self.broker = self.installer = None
        self.uplinks = {}

    async def start(self):
        logins = self.folder / "passwords"
        logins.write_text("".join(f"{login}:{password(login)}\n" for login in LOGINS))
        subprocess.run(["mosquitto_passwd", "-U", logins], check=True, capture_output=True)
        (self.folder / "acl").write_text(shipped("config/mosquitto-acl"))
        changes = {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            "/etc/mosquitto/certs": self.folder,
            "/etc/mosquitto": self.folder,
        }
        config = shipped("config/mosquitto-central.conf", changes)
        self.broker = await self.enter_async_context(Mosquitto(self.folder, config))
        self.installer = await self.log_in("installer")

    async def log_in(self, login, **options):
        tls = aiomqtt.TLSParameters(ca_certs=str(self.certificate))
        options = {"username": login, "password": password(login), "tls_params": tls} | options
        return await self.enter_async_context(Inbox(self.port, **options))

    async def direct_site(self, name):
        site = await self._site(name)
        site.config["mqtt"] = {
            "url": f"mqtts://127.0.0.1:{self.uplinks[name].port}",
            "ca_file": str(self.certificate),
            "username": name,
            "password": password(name),
        }
        return await self._run(site, name)

    async def bridged_site(self, name, more_topics="", *, takes_commands=True):
        site = await self._site(name)
        if takes_commands:
            self.let_commands_in(name)
        changes = {
            "alpha": name,
            "central.example.org:8883": f"127.0.0.1:{self.uplinks[name].port}",
            "bridge_capath /etc/ssl/certs": f"bridge_cafile {self.certificate}",
            "change-me": password(name),
            "restart_timeout 5 60": "restart_timeout 1",
        }
        await site.start_broker(shipped("config/mosquitto-bridge.conf", changes) + more_topics)
        return await self._run(site, name)

    async def _site(self, name):
        (folder := self.folder / name).mkdir()
        uplink = self.uplinks[name] = Uplink(self.port)
        await uplink.mend()
        self.callback(uplink.cut)
        site = await self.enter_async_context(Rig(folder))
        site.config["gateway"]["id"] = name
        site.pack = await site.add("shed", "jk", allow=["switches"])
        return site

    async def _run(self, site, name):
        site.gateway = site.spawn("run", "-c", site.write_config())
        await self.installer.first(f"bms/{name}/shed/state")
        await self.installer.first(f"bms/{name}/shed/settings")
        return site

    def let_commands_in(self, name):
        """With the very command that the manual gives."""
        changes = {
            "\\\n": "",
            "alpha": name,
            "-h central.example.org -p 8883": f"-h 127.0.0.1 -p {self.port}",
            "--capath /etc/ssl/certs": f"--cafile {self.certificate}",
            "change-me": password(name),
        }
        [command] = re.findall(r"(?m)^mosquitto_sub .*", shipped("docs/remote-sites.md", changes))
        subprocess.run(shlex.split(command), check=True, timeout=30)
