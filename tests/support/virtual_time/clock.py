"""The clock itself, and the selector through which an event loop waits on it."""

import math
import selectors
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import time_machine

from tests.support.virtual_time.participant import Participant
from tests.support.virtual_time.threads import Threads

# Each pass of the loop takes this long, so that what happens later has a later time.
_TICK = 1e-5
# What works for longer, in real seconds, must be waiting for something that the clock cannot see.
# Time then passes at its real pace, or the test would never end.
_MAX_STANDSTILL = 20.0

_real_monotonic = time.monotonic


class VirtualClock:
    def __init__(self):
        self.participants: list[Participant] = []
        self.is_shared = False
        """Whether other processes may take part."""
        self._now = self._wall_clock = self._leader = self._standing_since = None

    @property
    def is_running(self):
        return self._now is not None

    def monotonic(self):
        return _real_monotonic() if self._now is None else self._now

    def advance(self, seconds):
        """Move `time.monotonic`, `time.time` and `datetime.now` forward."""
        self._now += seconds
        self._wall_clock.shift(seconds)

    def admit(self, name):
        """Call this before starting a process, to refuse one that the test has not declared."""
        assert self.is_shared or not self.is_running, (
            f"{name} is another process; mark this test shared_clock or real_time"
        )

    @contextmanager
    def running(self, *, is_shared=False, leader=None):
        """Event loops that are made inside this block run on virtual time.

        With a `leader`, this process follows the clock of another.
        """
        now, wall_time = leader.start if leader else (math.ceil(_real_monotonic()), time.time())
        threads = Threads(self)
        with ExitStack() as stack:
            self._wall_clock = stack.enter_context(time_machine.travel(wall_time, tick=False))
            stack.enter_context(patch.object(selectors, "DefaultSelector", _Selector))
            stack.enter_context(threads.watched())
            stack.callback(self._stop)
            self._now, self._leader, self.is_shared = float(now), leader, is_shared
            self.participants = [threads]
            yield self

    def select(self, real_select, timeout):
        """What the event loop does instead of waiting for `timeout` seconds."""
        self.advance(_TICK)
        if timeout == 0:
            return real_select(0)
        deadline = math.inf if timeout is None else self._now + timeout
        self.note_activity()
        while True:
            # Asked first, since one may hand its result to the loop just before it goes idle.
            working = [each for each in self.participants if each.is_working()]
            if (events := real_select(0)) or self._now >= deadline:
                return events
            if working:
                self._wait_for(working[0], real_select)
            elif not any(each.wake() for each in self.participants):
                deadlines = [each.deadline for each in self.participants]
                self._pass_time(min(deadline, *deadlines), real_select)

    def note_activity(self):
        """Something has run, so any participant may have new input."""
        for each in self.participants:
            each.note_activity()
        if self._leader:
            self._leader.was_active = True

    def _wait_for(self, participant, real_select):
        started = _real_monotonic()
        self._standing_since = self._standing_since or started
        participant.wait_a_moment(real_select)
        if started - self._standing_since > _MAX_STANDSTILL:
            self.advance(_real_monotonic() - started)

    def _pass_time(self, deadline, real_select):
        self._standing_since = None
        if self._leader:
            self.advance(max(self._leader.end_turn(deadline) - self._now, 0))
            return
        if deadline == math.inf:
            real_select(0.01)
        else:
            self.advance(max(deadline - self._now, 0) + _TICK)
        self.note_activity()

    def _stop(self):
        self._now = self._leader = self._standing_since = None
        self.participants, self.is_shared = [], False


class _Selector(selectors.PollSelector):
    """Unlike epoll, poll makes the kernel hand over what was written to a pty a moment ago."""

    def select(self, timeout=None):
        if not clock.is_running:
            return super().select(timeout)
        return clock.select(super().select, timeout)


clock = VirtualClock()

# For good, and before the gateway is imported: its dataclasses keep the function as a default.
time.monotonic = clock.monotonic
