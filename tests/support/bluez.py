"""Runs the BlueZ stand-in, which unmodified bleak takes for the real one."""

import asyncio
import subprocess
import sys
from pathlib import Path


class Bluez:
    def __init__(self):
        self._arguments = []
        self._process = None
        self.env = {}

    def add(self, gatt, port, name="BMS", mtu=23):
        """A peripheral that is a byte pipe to a loopback port. Returns its address."""
        address = f"AA:BB:CC:00:00:{len(self._arguments) // 2 + 1:02X}"
        uuids = f"service={gatt.service},notify={gatt.notify},write={gatt.write}"
        self._arguments += [
            "--device",
            f"address={address},name={name},{uuids},mtu={mtu},tcp=127.0.0.1:{port}",
        ]
        return address

    async def start(self):
        script = Path(__file__).with_name("bluez_stand_in.py")
        self._process = await asyncio.create_subprocess_exec(
            sys.executable, script, *self._arguments, stdout=subprocess.PIPE
        )
        name, _, address = (await self._process.stdout.readline()).decode().strip().partition("=")
        self.env = {name: address}

    async def stop(self):
        if self._process and self._process.returncode is None:
            self._process.terminate()
            await self._process.wait()
