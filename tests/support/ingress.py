"""A stand-in for Home Assistant's ingress, on loopback.

Like the real one, it shows the app in a frame, strips its prefix from each request, connects from
an address of its own, and passes on neither the browser's Host nor the reply's charset.
"""

from contextlib import AsyncExitStack

import aiohttp
from aiohttp import hdrs, web

from tests.support.ports import free_port

PEER = "127.0.0.2"
"""For `web.ingress_peer`. Any other client on loopback comes from 127.0.0.1."""
PREFIX = "/api/hassio_ingress/Zm9yIHRlc3Rz"
_PANEL = f"""<!doctype html><html lang="en"><title>Home Assistant</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<iframe title="App" src="{PREFIX}/" style="position:fixed;inset:0;width:100%;height:100%;border:0">
</iframe></html>"""
_NOT_PASSED = {"host", "connection", "content-length", "content-type", "transfer-encoding"}


class Ingress(AsyncExitStack):
    """Serves the panel at `/`. Add further routes to `app` before `start`."""

    def __init__(self, app_port):
        super().__init__()
        self.port = free_port()
        self.strays = []
        """The paths that were asked for outside the prefix."""
        self.app = web.Application(client_max_size=16 << 20, middlewares=[self._note_strays])
        self.app.router.add_get("/", self._panel)
        self.app.router.add_route("*", PREFIX + "/{path:.*}", self._forward)
        self._target = f"http://127.0.0.1:{app_port}"

    async def start(self):
        self._client = await self.enter_async_context(
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(local_addr=(PEER, 0)))
        )
        runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        self.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, "127.0.0.1", self.port).start()

    @web.middleware
    async def _note_strays(self, request, handler):
        if request.match_info.http_exception:
            self.strays.append(request.path)
        return await handler(request)

    async def _panel(self, _):
        return web.Response(text=_PANEL, content_type="text/html")

    async def _forward(self, request):
        headers = _passed(request.headers) | {
            hdrs.CONTENT_TYPE: request.content_type,
            hdrs.X_FORWARDED_FOR: request.remote,
            hdrs.X_FORWARDED_HOST: request.host,
            hdrs.X_FORWARDED_PROTO: request.scheme,
            "X-Ingress-Path": PREFIX,
        }
        url = self._target + request.raw_path.removeprefix(PREFIX)
        try:
            async with self._client.request(
                request.method, url, headers=headers, data=await request.read() or None
            ) as reply:
                return web.Response(
                    status=reply.status,
                    headers=_passed(reply.headers),
                    content_type=reply.content_type,
                    body=await reply.read(),
                )
        except aiohttp.ClientError:
            raise web.HTTPBadGateway from None


def _passed(headers):
    return {name: value for name, value in headers.items() if name.lower() not in _NOT_PASSED}
