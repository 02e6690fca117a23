"""An installer's central broker and its sites, set up from the files that we ship."""

import ssl
import subprocess
from contextlib import AsyncExitStack

from tests.deployment.files import shipped
from tests.support.certificates import make_certificate
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.relay import Relay
from tests.support.rig import EVERYTHING, Rig

LOGINS = "alpha", "beta", "homeassistant", "installer", "fleet", "collector1", "collector2"


def password(login):
    return f"{login}-secret"


class Central(AsyncExitStack):
    """`inbox` hears everything, on a listener that has no ACL and takes up no login."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtts://localhost:{self.port}"
        self.authority, _ = make_certificate(folder, "authority")
        self.broker = self.inbox = None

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
        self.inbox = await self.enter_async_context(Inbox(self.broker.port))

    async def log_in(self, login, **options):
        tls = ssl.create_default_context(cafile=self.authority)
        tls.check_hostname = False  # an Inbox dials the address, and the certificate has the name
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        options = {"username": login, "password": password(login), "tls_context": tls} | options
        return await self.enter_async_context(Inbox(self.port, **options))

    def options(self, login):
        """The command line's way to this broker."""
        login_options = "--username", login, "--password", password(login)
        return "--mqtt", self.url, "--ca-file", self.authority, *login_options

    async def site(self, name, protocol="jk", **uplink):
        """A site with a broker of its own and the pack `shed`. It has yet to be `run`."""
        (folder := self.folder / name).mkdir()
        site = await self.enter_async_context(Rig(folder))
        site.link = await site.enter_async_context(Relay(self.port))
        site.pack = await site.add("shed", protocol, allow=EVERYTHING, chemistry="lfp", interval=1)
        site.config["gateway"]["id"] = name
        site.config["uplink"] = {
            "url": f"mqtts://localhost:{site.link.port}",
            "ca_file": self.authority,
            "username": name,
            "password": password(name),
        } | uplink
        await site.start_broker()
        return site

    async def run(self, site):
        """Start the site's gateway, and wait until both brokers have a reading."""
        topic = f"bms/{site.config['gateway']['id']}/shed/state"
        readings = [inbox.next(topic) for inbox in (self.inbox, site.inbox)]
        await site.start(wait=False)
        for reading in readings:
            await reading
        return site

    async def running_site(self, name, protocol="jk", **uplink):
        return await self.run(await self.site(name, protocol, **uplink))
