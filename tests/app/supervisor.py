"""A stand-in for Home Assistant's Supervisor, and the app as it would start it."""

import json

import yaml
from aiohttp import web

from tests.deployment.files import shipped
from tests.support.ports import free_port

MANIFEST = yaml.safe_load(shipped("config.yaml"))
TOKEN = "a-token-for-this-start"
NO_BROKER = 400, {"result": "error", "message": "Service not enabled"}


def broker_at(port, **more):
    service = {"host": "127.0.0.1", "port": port, "ssl": False, "protocol": "3.1.1"}
    return 200, {"result": "ok", "data": service | {"addon": "core_mosquitto"} | more}


class Supervisor:
    """Answers `/services/mqtt` with `reply`, which is a status and a body."""

    def __init__(self, rig, reply=NO_BROKER):
        self.reply, self.requests = reply, 0
        self.data, self.folder = rig.folder / "data", rig.folder / "app_config"
        self.port, self.page_port = free_port(), free_port()
        self._rig = rig

    async def __aenter__(self):
        self.data.mkdir()
        self.folder.mkdir()
        app = web.Application()
        app.router.add_get("/services/mqtt", self._answer)
        self._runner = web.AppRunner(app)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def environment(self, **options):
        """The manifest's, with every address on loopback. Writes the options as well."""
        (self.data / "options.json").write_text(json.dumps(MANIFEST["options"] | options))
        here = {
            "STATE_DIRECTORY": str(self.data),
            "BMS_APP_OPTIONS": str(self.data / "options.json"),
            "BMS_APP_FOLDER": str(self.folder),
            "BMS_APP_SUPERVISOR": f"http://127.0.0.1:{self.port}",
            "BMS_WEB__LISTEN": f"127.0.0.1:{self.page_port}",
            "BMS_WEB__INGRESS_PEER": "127.0.0.1",
        }
        assert here.keys() == MANIFEST["environment"].keys()
        return here | {"SUPERVISOR_TOKEN": TOKEN}

    async def start_app(self, env=None, **options):
        env = await self._rig.environment() | self.environment(**options) | (env or {})
        self._rig.gateway = self._rig.spawn("run", env=env)
        return self._rig.gateway

    async def _answer(self, request):
        self.requests += 1
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return web.Response(status=403, text="403: Forbidden")
        status, body = self.reply
        return web.json_response(body, status=status)
