"""Runs the command in a process that follows the test's virtual clock.

The two take turns over a socket. The test sends the time. The follower runs until it is idle, and
answers with its next deadline and whether it did anything. Time passes only after a round of
turns in which nobody did.

Followers are forked from a server that has done the imports, which saves most of a start.
"""

import multiprocessing.connection
import os
import runpy
import select
import socket
import struct
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from tests.support.virtual_time.clock import clock
from tests.support.virtual_time.participant import Participant

_TURN, _ANSWER = struct.Struct("d"), struct.Struct("d?")
_CHECK_INTERVAL_MS = 2
_CHECKOUT = Path(__file__).parents[3]
_real_poll = select.poll
_for_life = ExitStack()

# It polls until its clock has moved, which the virtual one would never do meanwhile.
multiprocessing.connection.time = SimpleNamespace(monotonic=time.perf_counter)
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [
        *(__name__, "gateway.cli", "gateway.daemon", "bleak_retry_connector", "can"),
        *(f"gateway.cli.support.{name}" for name in ("tools", "reading_view", "settings_actions")),
    ]
)


class Follower(Participant):
    """The test's side. It also offers what `Process` needs of a `subprocess.Popen`."""

    def __init__(self, arguments, *, env, cwd, stdin, stdout, stderr, **options):
        """The three streams are paths."""
        is_plain = not options and isinstance(stdin, str | Path)
        assert is_plain, "a fork takes no options of Popen; mark this test real_time"
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        leader = _Leader(theirs, (clock.monotonic(), time.time()))
        self._process = _forks.Process(
            target=_follow, args=(leader, arguments, env, cwd, (stdin, stdout, stderr))
        )
        with theirs, patch.dict(os.environ, PYTHONPATH=str(_CHECKOUT)):  # for the fork server
            self._process.start()
        self.pid = self._process.pid
        self.returncode = None
        self._answers = _real_poll()
        self._answers.register(self._socket, select.POLLIN)
        self._has_turn, self._needs_turn = True, False
        clock.participants.append(self)

    def is_working(self):
        if self._has_turn and self._answers.poll(0):
            self._take_answer()
        return self._has_turn

    def wait_a_moment(self, real_select):
        self._answers.poll(_CHECK_INTERVAL_MS)

    def note_activity(self):
        self._needs_turn = True

    def wake(self):
        if not self._needs_turn:
            return False
        self._has_turn, self._needs_turn = True, False
        with suppress(ConnectionError):  # it has ended, as its answer will show
            self._socket.send(_TURN.pack(clock.monotonic()))
        return True

    def _take_answer(self):
        answer = b""
        with suppress(ConnectionError):
            answer = self._socket.recv(_ANSWER.size)
        if not answer:
            self.wait()
            return
        self._has_turn = False
        self.deadline, was_active = _ANSWER.unpack(answer)
        if was_active:
            clock.note_activity()

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self):
        if self.returncode is None:
            self._process.join()
            self.returncode, self._has_turn = self._process.exitcode, False
            self._process.close()
            self._socket.close()
            clock.participants = [each for each in clock.participants if each is not self]
            clock.note_activity()


class _Leader:
    """The follower's side."""

    def __init__(self, connection, start):
        self.start = start
        """The monotonic time and the wall time."""
        self.was_active = True
        self._connection = connection

    def end_turn(self, deadline):
        """Blocks until the next turn, and returns its time."""
        try:
            self._connection.send(_ANSWER.pack(deadline, self.was_active))
            [now] = _TURN.unpack(self._connection.recv(_TURN.size))
        except (ConnectionError, struct.error):
            os._exit(1)  # the test is gone
        self.was_active = False
        return now


def _follow(leader, arguments, env, cwd, streams):
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for descriptor, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY if descriptor else os.O_RDONLY), descriptor)
    sys.stdin = os.fdopen(0)
    sys.argv = ["bms-gateway", *arguments]
    # It is never left, or a thread's virtual deadline would pass as the process ends.
    _for_life.enter_context(clock.running(leader=leader))
    runpy.run_module("gateway", run_name="__main__")
