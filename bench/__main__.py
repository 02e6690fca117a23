"""Runs scenarios and prints their figures as Markdown. Exits with 1 if a target is missed."""

import argparse
import asyncio
import os
import resource
import signal
import sys
import time
import traceback
from contextlib import aclosing
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.support.machine import CACHE, describe_machine
from bench.support.table import HEAD, Row

USUAL = [
    "peer",
    "jk_ble",
    "latency",
    "commands",
    "scale",
    "can_bus",
    "racks",
    "outage",
    "fleet",
    "fleet_view",
    "collector",
    "traffic",
    "card",
]
ON_REQUEST = ["soak", "faults", "dead_addresses", "cells", "decode"]
LONGEST_SCENARIO = 3600


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    choices = f"{', '.join(USUAL)} (the default is all of these); {', '.join(ON_REQUEST)}"
    parser.add_argument("names", nargs="*", metavar="NAME", default=USUAL, help=choices)
    parser.add_argument("--quick", action="store_true", help="a small, short trial of each")
    parser.add_argument("--cell-logs", type=Path, metavar="FOLDER", help="real logs, for cells")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in USUAL + ON_REQUEST]:
        parser.error(f"there is no scenario {unknown[0]}; choose from {choices}")
    return arguments


async def run_scenario(name, folder, quick, options):
    """Print its rows as they come, and return them. A scenario that breaks has missed."""
    rows = []
    try:
        scenario = import_module(f"bench.scenarios.{name}").run(folder, quick, **options)
        async with asyncio.timeout(LONGEST_SCENARIO), aclosing(scenario):
            async for row in scenario:
                rows.append(row)
                print(row, flush=True)
    except Exception as error:  # noqa: BLE001 - the other scenarios still run
        traceback.print_exc()
        rows.append(Row(f"Scenario `{name}`", type(error).__name__, "runs to its end", met=False))
        print(rows[-1], flush=True)
    return rows


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no child is left behind
    _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    CACHE.mkdir(exist_ok=True)

    print(describe_machine(), end="\n\n")
    if arguments.quick:
        print("A quick run: the figures are too rough to quote.", end="\n\n")
    print(HEAD, flush=True)
    rows, durations = [], []
    for name in arguments.names:
        started = time.monotonic()
        # Not in /tmp, which may be memory: the store is to be on a real disk.
        with TemporaryDirectory(prefix="bench-", dir=CACHE) as folder:
            options = {"logs": arguments.cell_logs} if name == "cells" else {}
            rows += asyncio.run(run_scenario(name, Path(folder), arguments.quick, options))
        took = time.monotonic() - started
        durations.append(f"{name} {took:.0f} s (load {os.getloadavg()[0]:.1f})")
    missed = sum(row.met is False for row in rows)
    print(f"\nTargets missed: {missed}. Durations: {', '.join(durations)}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
