"""The real `bms-gateway`, which also prints its tasks and counters as a JSON line on SIGUSR1."""

import asyncio
import json
import signal

from gateway.cli import main
from gateway.daemon import Daemon

_run = Daemon.run


def _print_counts(daemon):
    devices = daemon.health.as_payload()["devices"].values()
    counts = {name: sum(device[name] for device in devices) for name in ("readings", "reconnects")}
    print(json.dumps(counts | {"tasks": len(asyncio.all_tasks())}), flush=True)


async def _run_and_count(daemon):
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, _print_counts, daemon)
    await _run(daemon)


if __name__ == "__main__":
    Daemon.run = _run_and_count
    main()
