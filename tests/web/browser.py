"""A real Chromium, driven through chromedriver's HTTP protocol."""

import asyncio
import base64
import json
import os
import signal
import subprocess
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import aiohttp

from tests.support.ports import free_port, is_listening
from tests.support.waiting import PATIENCE, until

# A browser trusts 127.0.0.1 as it does HTTPS. Under this name, loopback is plain HTTP like a LAN.
PLAIN_HOST = "homeassistant.test"
TAB, ENTER, SPACE = "\ue004", "\ue007", " "
_AXE = Path(__file__).parents[2] / ".cache/axe-core/node_modules/axe-core/axe.min.js"
_MAX_TAB_PRESSES = 400
# The first visible control with this name, as a user would pick it. A dialog hides all others.
_FIND = """(() => {
    const [name, within] = arguments;
    const root = document.querySelector("dialog[open]") ?? document.querySelector(within);
    const nameOf = (e) => (e.ariaLabel ?? e.labels?.[0]?.firstChild.data ?? e.innerText).trim();
    return [...root?.querySelectorAll("a[href], button, input, select, summary") ?? []].find(
        (e) => e.checkVisibility() && !e.disabled && !e.ariaDisabled && nameOf(e) === name);
})()"""
_FLAGS = [
    "--headless",
    "--app=data:,",  # a window with no address bar, which costs more to start than our page
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-dev-shm-usage",
    "--force-prefers-reduced-motion",  # without a GPU, drawing a spinner is costly
    "--hide-scrollbars",
    "--no-first-run",
    # It must contact nothing but the gateway.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


class Browser(AsyncExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._session = ""
        self.uses_keyboard = False
        """Whether controls are reached with Tab and worked with keys, instead of the mouse."""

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

    async def block(self, *patterns):
        """Have the requests for these URLs fail, and no others."""
        await self._devtools("Network.setBlockedURLs", urls=patterns)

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

    async def shows(self, selector, words, patience=PATIENCE):
        give_up_at = time.monotonic() + patience
        while words not in (text := await self.text(selector)):
            assert time.monotonic() < give_up_at, f"{selector} shows {text!r}, not {words!r}"
            await asyncio.sleep(0.1)

    async def enter_frame(self):
        await self._post("/frame", id=0)

    async def control(self, name, within="body"):
        give_up_at = time.monotonic() + PATIENCE
        while not (element := await self.evaluate(_FIND, name, within)):
            assert time.monotonic() < give_up_at, f"no {name!r} in {await self.text('body')!r}"
            await asyncio.sleep(0.1)
        return element

    async def press(self, name, within="body"):
        """Press the button, link or checkbox of this name."""
        element = await self.control(name, within)
        if not self.uses_keyboard:
            await self.evaluate("arguments[0].scrollIntoView({block: 'center'})", element)
            return await self._on(element, "click")
        await self._tab_to(element)
        is_box = await self.evaluate("arguments[0].type === 'checkbox'", element)
        return await self.type(SPACE if is_box else ENTER)

    async def fill(self, name, text, within="body"):
        """Replace a field's text, or pick the option that begins with it."""
        element = await self.control(name, within)
        if self.uses_keyboard:
            await self._tab_to(element)  # which selects the old text
            return await self.type(text)
        if await self.evaluate("['text', 'password'].includes(arguments[0].type)", element):
            await self._on(element, "clear")
        return await self._on(element, "value", text=text)

    async def submit(self):
        """Press Enter in the field that has just been filled."""
        await self.type(ENTER)

    async def type(self, keys):
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        await self._post("/actions", actions=[{"type": "key", "id": "keys", "actions": strokes}])

    async def save_downloads_in(self, folder):
        await self._devtools("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))

    async def violations(self):
        """What axe-core finds on the page as it is now, in the light and the dark scheme."""
        if not await self.evaluate("'axe' in window"):
            await self._post("/execute/sync", script=_AXE.read_text(), args=[])
        found = []
        # Only colours differ between the two.
        for scheme, options in ("dark", {"runOnly": ["color-contrast"]}), ("light", {}):
            await self.prefer(scheme)
            found += await self.evaluate(
                "axe.run({...arguments[1], resultTypes: ['violations']}).then(({violations}) =>"
                " violations.flatMap(v => v.nodes.map(n => [arguments[0], v.id, n.html])))",
                scheme,
                options,
            )
        return found

    async def _tab_to(self, element):
        for _ in range(_MAX_TAB_PRESSES):
            if await self.evaluate("document.activeElement === arguments[0]", element):
                return
            await self.type(TAB)
        raise AssertionError(
            f"Tab does not reach {await self.evaluate('arguments[0].outerHTML', element)}"
        )

    async def _on(self, element, command, **body):
        [reference] = element.values()
        return await self._post(f"/element/{reference}/{command}", **body)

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
