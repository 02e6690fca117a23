"""Real Home Assistant core, as `install` in this folder sets it up."""

import asyncio
import json
import os
import subprocess
import time
from pathlib import Path

VERSION = os.environ.get("HOME_ASSISTANT_VERSION", "2026.12.2")
VENV = Path(__file__).parents[3] / ".cache" / "home-assistant" / VERSION
IS_INSTALLED = (VENV / "ready").exists()


class HomeAssistant:
    def __init__(self, rig, *, enable_all=False):
        (folder := rig.folder / "home-assistant").mkdir(exist_ok=True)
        self._arguments = [str(rig.broker.port), str(folder), str(enable_all)]
        self.latest = None

    async def __aenter__(self):
        runner = Path(__file__).with_name("runner.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "limit": 1 << 24}
        python = VENV / "bin" / "python"
        self._process = await asyncio.create_subprocess_exec(
            python, "-I", runner, *self._arguments, **pipes
        )
        return self

    async def __aexit__(self, *_):
        self._process.kill()
        await self._process.wait()

    async def look(self, call=None):
        self._process.stdin.write(json.dumps(call).encode() + b"\n")
        self.latest = json.loads(await self._process.stdout.readline())
        return self.latest

    def entity(self, battery_id, key):
        return self.latest["entities"].get(f"bms__home__{battery_id}__{key}")

    def state(self, battery_id, key):
        return (self.entity(battery_id, key) or {}).get("state")

    async def call(self, service, battery_id, key, **data):
        target = {"entity_id": self.entity(battery_id, key)["entity_id"]}
        await self.look([*service.split("."), target | data])

    async def until(self, condition, timeout=90):
        give_up_at = time.monotonic() + timeout
        while await self.look() and not condition():
            states = {key: entity["state"] for key, entity in self.latest["entities"].items()}
            assert time.monotonic() < give_up_at, (self.latest["problems"], states)
            await asyncio.sleep(0.3)

    async def shows(self, battery_id, key, state):
        await self.until(lambda: self.state(battery_id, key) == state)
