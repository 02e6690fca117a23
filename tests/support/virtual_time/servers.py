"""Holds the virtual clock while Mosquitto or dbus-daemon is at work.

Each has one thread, which the kernel marks as runnable the moment that input arrives. So when it
sleeps, it has answered everything. Its own timers, such as a keepalive, stay on real time.
"""

import time
from pathlib import Path

from tests.support.virtual_time.clock import clock
from tests.support.virtual_time.participant import Participant

_CHECK_INTERVAL = 0.0002
_real_sleep = time.sleep


def watch_server(process):
    if clock.is_running:
        clock.participants.append(_Server(process))


class _Server(Participant):
    def __init__(self, process):
        self._process = process
        self._stat = Path(f"/proc/{process.pid}/stat")

    def is_working(self):
        if self._process.returncode is not None:
            return False
        state = self._stat.read_bytes().rpartition(b") ")[2][:1]
        return state in {b"R", b"D"}  # running, or waiting for the disk

    def wait_a_moment(self, real_select):
        _real_sleep(_CHECK_INTERVAL)
