"""A real Chromium, driven through chromedriver's HTTP protocol."""

import asyncio
import base64
import json
import os
import signal
import subprocess
import time
from contextlib import AsyncExitStack, suppress

import aiohttp

from tests.support.ports import free_port, is_listening
from tests.support.waiting import PATIENCE, until

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    "--no-first-run",
    # It must contact nothing but the gateway.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


class Browser(AsyncExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._session = ""

    async def start(self):
        port = free_port()
        driver = subprocess.Popen(
            ["chromedriver", f"--port={port}"], stdout=subprocess.DEVNULL, start_new_session=True
        )
        self.callback(_end_with_children, driver)
        await until(lambda: is_listening(port))
        self._http = aiohttp.ClientSession(f"http://127.0.0.1:{port}")
        await self.enter_async_context(self._http)
        wanted = {
            "goog:chromeOptions": {"args": [*_FLAGS, f"--user-data-dir={self._folder}/chromium"]},
            "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"},
        }
        session = await self._post("/session", capabilities={"alwaysMatch": wanted})
        self._session = f"/session/{session['sessionId']}"
        self.push_async_callback(self._http.delete, self._session)

    async def open(self, url):
        await self._post("/url", url="about:blank")
        await self.requests()  # those of the start page are not ours
        await self._post("/url", url=url)

    async def resize(self, width, height, *, phone=False, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": phone}
        await self._devtools("Emulation.setDeviceMetricsOverride", **size)

    async def prefer(self, scheme):
        feature = {"name": "prefers-color-scheme", "value": scheme}
        await self._devtools("Emulation.setEmulatedMedia", features=[feature])

    async def point_at(self, x, y):
        await self._devtools("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    async def evaluate(self, expression, *arguments):
        return await self._post("/execute/sync", script=f"return {expression}", args=arguments)

    async def count(self, selector):
        return await self.evaluate("document.querySelectorAll(arguments[0]).length", selector)

    async def text(self, selector):
        """What is visible of the first match."""
        return await self.evaluate(
            "(e => e?.checkVisibility() ? e.innerText : '')(document.querySelector(arguments[0]))",
            selector,
        )

    async def shows(self, selector, words):
        give_up_at = time.monotonic() + PATIENCE
        while words not in (text := await self.text(selector)):
            assert time.monotonic() < give_up_at, f"{selector} shows {text!r}, not {words!r}"
            await asyncio.sleep(0.1)

    async def complaints(self):
        """Script errors, failed requests and policy violations since the last call."""
        return [entry["message"] for entry in await self._post("/se/log", type="browser")]

    async def requests(self):
        """The URLs asked for since the last call."""
        entries = await self._post("/se/log", type="performance")
        events = [json.loads(entry["message"])["message"] for entry in entries]
        sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
        return [event["params"]["request"]["url"] for event in sent]

    async def screenshot(self):
        return base64.b64decode((await self._devtools("Page.captureScreenshot"))["data"])

    async def _devtools(self, command, **parameters):
        return await self._post("/goog/cdp/execute", cmd=command, params=parameters)

    async def _post(self, path, **body):
        async with self._http.post(self._session + path, json=body) as response:
            value = (await response.json())["value"]
            assert response.ok, value
            return value


def _end_with_children(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
