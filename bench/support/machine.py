"""The machine that the figures belong to."""

import os
import platform
import re
from pathlib import Path

import psutil

from gateway import __version__

CACHE = Path(__file__).resolve().parents[2] / ".cache"


def describe_machine():
    # A PC names its processor; a Raspberry Pi names its board, last.
    models = re.findall(
        r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE
    )
    return (
        f"{models[-1] if models else 'Unknown processor'} ({platform.machine()}), "
        f"{len(os.sched_getaffinity(0))} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"Linux {platform.release()}, Python {platform.python_version()}, "
        f"bms-gateway {__version__}. Load average at the start: {os.getloadavg()[0]:.2f}."
    )
