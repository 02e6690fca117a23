"""A virtual clock, on which waiting takes no time.

Time stands still while anything can run. When the event loop has nothing to do and no thread is
at work, it jumps to the next timer. So a test sees the same times on any machine, at any load.
Sockets, ptys and threads are real. Another process would not share the clock, so none may be used.
"""

import asyncio
import math
import select
import selectors
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from unittest.mock import patch

import time_machine

# Each pass of the loop takes this long, so that what happens later has a later time.
_TICK = 1e-5
# A thread that works for longer, in real seconds, must be waiting for something that the clock
# cannot see. Time then passes at its real pace, or the test would never end.
_MAX_STANDSTILL = 5.0
_THREAD_CHECK_INTERVAL = 0.002

_real_monotonic, _real_sleep, _real_poll = time.monotonic, time.sleep, select.poll
_real_start, _real_join = threading.Thread.start, threading.Thread.join
_real_run_in_executor = asyncio.BaseEventLoop.run_in_executor


@dataclass
class _Wait:
    """A thread's wait for a condition or a virtual deadline."""

    deadline: float
    is_met: Callable[[], object]
    over: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Worker:
    """A thread or an executor job. Time stands still while it is alive and not waiting."""

    is_alive: Callable[[], bool]
    thread: threading.Thread | None = None
    wait: _Wait | None = None


class VirtualClock:
    def __init__(self):
        self._now = None
        self._workers = []
        self._wall_clock = self._loop = self._standing_since = None
        self._is_submitting = False

    @property
    def is_running(self):
        return self._now is not None

    def monotonic(self):
        return _real_monotonic() if self._now is None else self._now

    def advance(self, seconds):
        """Move `time.monotonic`, `time.time` and `datetime.now` forward."""
        self._now += seconds
        self._wall_clock.shift(seconds)

    @contextmanager
    def running(self):
        """Event loops that are made inside this block run on virtual time."""
        replacements = [
            (selectors, "DefaultSelector", _Selector),
            (select, "poll", _Poll),
            (time, "sleep", self._sleep),
            (threading.Thread, "start", _as_method(self._start)),
            (threading.Thread, "join", _as_method(self._join)),
            (asyncio.BaseEventLoop, "run_in_executor", _as_method(self._run_in_executor)),
        ]
        with ExitStack() as stack:
            self._wall_clock = stack.enter_context(time_machine.travel(time.time(), tick=False))
            for replacement in replacements:
                stack.enter_context(patch.object(*replacement))
            stack.callback(self._stop)
            self._now = float(math.ceil(_real_monotonic()))
            yield self

    def select(self, real_select, timeout):
        """What the event loop does instead of waiting for `timeout` seconds."""
        self.advance(_TICK)
        deadline = math.inf if timeout is None else self._now + timeout
        while True:
            # Asked first, since a thread may hand its result to the loop just before it ends.
            is_working = self._is_any_thread_working()
            if (events := real_select(0)) or self._now >= deadline:
                return events
            if is_working or self._wake_threads():
                self._wait_for_threads(real_select)
                continue
            self._standing_since = None
            deadlines = [worker.wait.deadline for worker in self._workers if worker.wait]
            if (next_at := min([deadline, *deadlines])) == math.inf:
                real_select(_THREAD_CHECK_INTERVAL)
            else:
                self.advance(max(next_at - self._now, _TICK))

    def wait_in_thread(self, timeout, is_met=bool):
        """Wait on virtual time. Returns false at once in a thread that is not the clock's."""
        thread = threading.current_thread()
        if not (worker := self._worker_on(thread)):
            return False
        deadline = math.inf if timeout is None else self._now + timeout
        worker.wait = wait = _Wait(deadline, is_met)
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(bool)  # only to wake it
        while not wait.over.wait(1) and self.is_running:
            pass
        return True

    def _worker_on(self, thread):
        return next((worker for worker in self._workers if worker.thread is thread), None)

    def _is_any_thread_working(self):
        self._workers = [worker for worker in self._workers if worker.is_alive()]
        return any(not worker.wait for worker in self._workers)

    def _wake_threads(self):
        for worker in self._workers:
            if (wait := worker.wait) and (self._now >= wait.deadline or wait.is_met()):
                worker.wait = None
                wait.over.set()
                return True
        return False

    def _wait_for_threads(self, real_select):
        started = _real_monotonic()
        self._standing_since = self._standing_since or started
        real_select(_THREAD_CHECK_INTERVAL)
        if started - self._standing_since > _MAX_STANDSTILL:
            self.advance(_real_monotonic() - started)

    def _stop(self):
        workers, self._workers = self._workers, []
        self._now = self._standing_since = None
        for worker in workers:
            if worker.wait:
                worker.wait.over.set()

    def _sleep(self, seconds):
        if threading.current_thread() is threading.main_thread():
            self.advance(seconds)
        elif not self.wait_in_thread(seconds):
            _real_sleep(seconds)

    def _start(self, thread):
        loop = asyncio._get_running_loop()
        if loop and not self._is_submitting:  # an executor's threads count job by job
            self._loop = loop
            self._workers.append(_Worker(thread.is_alive, thread))
        _real_start(thread)

    def _join(self, thread, timeout=None):
        is_ours = self._worker_on(thread)
        if not (is_ours and self.wait_in_thread(timeout, lambda: not thread.is_alive())):
            _real_join(thread, timeout)

    def _run_in_executor(self, loop, executor, function, *arguments):
        worker = _Worker(lambda: worker.thread is not None or not future.done())

        def job():
            worker.thread = threading.current_thread()
            try:
                return function(*arguments)
            finally:
                worker.thread = None

        self._loop, self._is_submitting = loop, True
        self._workers.append(worker)
        try:
            future = _real_run_in_executor(loop, executor, job)
        except RuntimeError:  # the executor was shut down
            self._workers.pop()
            raise
        finally:
            self._is_submitting = False
        return future


def _as_method(function):
    """Set on a class, a bound method would not be given the instance."""

    def method(*arguments, **options):
        return function(*arguments, **options)

    return method


class _Selector(selectors.PollSelector):
    """Unlike epoll, poll makes the kernel hand over what was written to a pty a moment ago."""

    def select(self, timeout=None):
        if not clock.is_running:
            return super().select(timeout)
        return clock.select(super().select, timeout)


class _Poll:
    """`select.poll` for a thread that reads a port."""

    def __init__(self):
        self._poll = _real_poll()

    def __getattr__(self, name):
        return getattr(self._poll, name)

    def poll(self, milliseconds=None):
        timeout = None if milliseconds is None or milliseconds < 0 else milliseconds / 1000
        if clock.wait_in_thread(timeout, lambda: self._poll.poll(0)):
            milliseconds = 0
        return self._poll.poll(milliseconds)


clock = VirtualClock()
