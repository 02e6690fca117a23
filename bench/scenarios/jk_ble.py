"""Two gateways each read a 16-cell JK over Bluetooth: one as `jk-ble`, one through aiobmsble.

They run at the same time, with their defaults and on the same Python, which is the newer one that
the library needs. Each has its own broker and BlueZ stand-in, and unmocked bleak. Each board
streams two records a second, in notifications of 128 bytes. A gateway's CPU time after a warm-up
is divided by the readings that a subscriber got from it meanwhile.
"""

import asyncio
import sys
from contextlib import AsyncExitStack
from importlib.util import find_spec

from bench.support.machine import CACHE
from bench.support.stage import Stage
from bench.support.table import at_most, report
from bench.support.usage import Window, resident_mib
from tests.support.jk import ble_board

WARM_UP = 8
MTU = 131
ROUTES = {"jk-ble": {}, "aiobmsble": {"protocol": "aiobmsble", "model": "jk"}}


async def run(folder, quick):
    options = {"command": [_python_with_the_library(), "-m", "gateway"], "cwd": CACHE.parent}
    gateways, subscribers = {}, {}
    async with AsyncExitStack() as stack:
        for route, keys in ROUTES.items():
            stage = await stack.enter_async_context(Stage(folder / route))
            await stage.add("pack", "jk-ble", "ble", sim=ble_board())
            stage.config["devices"]["pack"] |= keys
            [peripheral] = stage.bluez.peripherals.values()
            peripheral.mtu = MTU
            subscribers[route] = await stage.subscribe()
            gateways[route] = await stage.launch(**options)
        await asyncio.sleep(WARM_UP)
        with Window(*gateways.values()) as window:
            await asyncio.sleep(10 if quick else 120)

        cost = {}
        for route, gateway in gateways.items():
            count = len(window.within(subscribers[route].read_at("pack")))
            cost[route] = 1000 * window.cpu[gateway] / count
            yield report(f"CPU per JK reading, {route}", cost[route], "ms", f"{count} readings")
            yield report(f"Resident memory, {route}", resident_mib(gateway), "MiB")
        yield at_most(
            "CPU per JK reading, jk-ble to aiobmsble", cost["jk-ble"] / cost["aiobmsble"], 1
        )


def _python_with_the_library():
    if find_spec("aiobmsble"):
        return sys.executable
    if not (python := CACHE / "new-python" / "bin" / "python").exists():
        raise RuntimeError("aiobmsble needs a newer Python; run tests/support/install")
    return python
