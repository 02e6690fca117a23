"""`decode` explains a log of 10 MB as text, for one binary, one ASCII and one CAN protocol.

The log is a simulated pack's traffic, as ESPHome and candump print it. The figure is the CPU time
of the whole command, its start included.
"""

import asyncio
import resource
import sys

from bench.support.table import report
from gateway.links.can_frame import split_frame
from gateway.protocols.jk.frame import READ_ALL
from tests.support.rig import simulator

ESPHOME = "[22:30:50][D][uart_debug:158]: <<<"
PACE_READING = b"~25014642E00201FD30\r"


def sample_lines():
    [jk] = simulator("jk").receive(READ_ALL)
    [pace] = simulator("pace").receive(PACE_READING)
    frames = map(split_frame, simulator("inverter-can").broadcast())
    return {
        "jk": [f"{ESPHOME} {jk.hex(':').upper()}"],
        "pace": [f'{ESPHOME} "{frame.decode().strip()}\\r"' for frame in (PACE_READING, pace)],
        "inverter-can": [
            f"(1700000000.123456) can0 {id_:03X}#{data.hex()}" for id_, data in frames
        ],
    }


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


async def run(folder, quick):
    megabytes, log = 0.2 if quick else 10, folder / "traffic.log"
    for protocol, lines in sample_lines().items():
        text = "\n".join(lines) + "\n"
        log.write_text(text * round(megabytes * 1e6 / len(text)))
        before = cpu_of_children()
        command = sys.executable, "-m", "gateway", "decode", protocol, log
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.DEVNULL)
        if await process.wait():
            raise RuntimeError(f"decode {protocol} failed")
        yield report(f"`decode {protocol}`, {megabytes} MB", cpu_of_children() - before, "s of CPU")
