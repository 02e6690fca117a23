"""An installer's central broker and its sites, set up from the files that we ship."""

import re
import shlex
import ssl
import subprocess
from contextlib import AsyncExitStack

from tests.deployment.files import shipped
from tests.support.certificates import make_certificate
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.relay import Relay
from tests.support.rig import Rig

LOGINS = "alpha", "beta", "homeassistant", "installer"


def password(login):
    return f"{login}-secret"


class Central(AsyncExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.port = free_port()
        self.authority, _ = make_certificate(folder, "authority")
        self.broker = self.installer = None
        self.uplinks = {}

    async def start(self):
        logins = self.folder / "passwords"
        logins.write_text("".join(f"{login}:{password(login)}\n" for login in LOGINS))
        subprocess.run(["mosquitto_passwd", "-U", logins], check=True, capture_output=True)
        (self.folder / "acl").write_text(shipped("config/mosquitto-acl"))
        certificate, key = make_certificate(self.folder, "server", signed_by="authority")
        changes = {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            "/etc/mosquitto/certs/server.pem": certificate,
            "/etc/mosquitto/certs/server.key": key,
            "/etc/mosquitto": self.folder,
        }
        config = shipped("config/mosquitto-central.conf", changes)
        self.broker = await self.enter_async_context(Mosquitto(self.folder, config))
        self.installer = await self.log_in("installer")

    async def log_in(self, login, **options):
        tls = ssl.create_default_context(cafile=self.authority)
        tls.check_hostname = False  # an Inbox dials the address, and the certificate has the name
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        options = {"username": login, "password": password(login), "tls_context": tls} | options
        return await self.enter_async_context(Inbox(self.port, **options))

    async def direct_site(self, name):
        site = await self._site(name)
        site.config["mqtt"] = {
            "url": f"mqtts://localhost:{self.uplinks[name].port}",
            "ca_file": self.authority,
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
            "central.example.org:8883": f"localhost:{self.uplinks[name].port}",
            "bridge_capath /etc/ssl/certs": f"bridge_cafile {self.authority}",
            "change-me": password(name),
            "restart_timeout 5 60": "restart_timeout 1",
            "keepalive_interval 30": "keepalive_interval 10",
        }
        await site.start_broker(shipped("config/mosquitto-bridge.conf", changes) + more_topics)
        return await self._run(site, name)

    async def _site(self, name):
        (folder := self.folder / name).mkdir()
        self.uplinks[name] = await self.enter_async_context(Relay(self.port))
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
            "-h central.example.org -p 8883": f"-h localhost -p {self.port}",
            "--capath /etc/ssl/certs": f"--cafile {self.authority}",
            "change-me": password(name),
        }
        [command] = re.findall(
            r"(?m)^mosquitto_sub .*", shipped("docs/operations/remote-sites.md", changes)
        )
        subprocess.run(shlex.split(command), check=True, timeout=30)
