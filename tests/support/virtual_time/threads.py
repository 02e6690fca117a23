"""Puts threads and executor jobs on the virtual clock.

One counts as working unless it waits in `time.sleep`, `select.poll`, `Event.wait` or
`Thread.join`, whose timeouts are virtual.
"""

import asyncio
import math
import select
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from unittest.mock import patch

from tests.support.virtual_time.participant import Participant

_real_sleep, _real_poll, _real_event_wait = time.sleep, select.poll, threading.Event.wait
_real_start, _real_join = threading.Thread.start, threading.Thread.join
_real_run_in_executor = asyncio.BaseEventLoop.run_in_executor


@dataclass
class _Wait:
    deadline: float
    is_met: Callable[[], object]
    over: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Worker:
    is_alive: Callable[[], bool]
    thread: threading.Thread | None = None
    wait: _Wait | None = None


class Threads(Participant):
    def __init__(self, clock):
        self._clock = clock
        self._workers = []
        self._loop = None
        self._is_submitting = False

    @contextmanager
    def watched(self):
        replacements = [
            (time, "sleep", self._sleep),
            (select, "poll", partial(_Poll, self)),
            (threading.Event, "wait", _as_method(self._event_wait)),
            (threading.Thread, "start", _as_method(self._start)),
            (threading.Thread, "join", _as_method(self._join)),
            (asyncio.BaseEventLoop, "run_in_executor", _as_method(self._run_in_executor)),
        ]
        with ExitStack() as stack:
            for replacement in replacements:
                stack.enter_context(patch.object(*replacement))
            stack.callback(self._release)
            yield

    @property
    def deadline(self):
        return min((w.wait.deadline for w in self._workers if w.wait), default=math.inf)

    def is_working(self):
        self._workers = [worker for worker in self._workers if worker.is_alive()]
        return any(not worker.wait for worker in self._workers)

    def wake(self):
        for worker in self._workers:
            wait = worker.wait
            if wait and (self._clock.monotonic() >= wait.deadline or wait.is_met()):
                worker.wait = None
                wait.over.set()
                self._clock.note_activity()
                return True
        return False

    def wait(self, timeout, is_met=lambda: False):
        """Wait on virtual time. Returns false at once in a thread that is not watched."""
        if not (worker := self._worker_on(threading.current_thread())):
            return False
        deadline = math.inf if timeout is None else self._clock.monotonic() + timeout
        worker.wait = wait = _Wait(deadline, is_met)
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(lambda: None)  # only to wake it
        while not _real_event_wait(wait.over, 1) and worker in self._workers:
            pass
        return True

    def _release(self):
        workers, self._workers = self._workers, []
        for worker in workers:
            if worker.wait:
                worker.wait.over.set()

    def _worker_on(self, thread):
        return next((worker for worker in self._workers if worker.thread is thread), None)

    def _sleep(self, seconds):
        if threading.current_thread() is threading.main_thread() and self._clock.is_running:
            self._clock.advance(seconds)
        elif not self.wait(seconds):
            _real_sleep(seconds)

    def _event_wait(self, event, timeout=None):
        if event.is_set() or self.wait(timeout, event.is_set):
            return event.is_set()
        return _real_event_wait(event, timeout)

    def _start(self, thread):
        with suppress(RuntimeError):  # only what the event loop starts is watched
            self._loop = asyncio.get_running_loop()
            if not self._is_submitting:  # an executor's threads count job by job
                self._workers.append(_Worker(thread.is_alive, thread))
        _real_start(thread)

    def _join(self, thread, timeout=None):
        if not (self._worker_on(thread) and self.wait(timeout, lambda: not thread.is_alive())):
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


class _Poll:
    """`select.poll` for a thread that reads a port."""

    def __init__(self, threads):
        self._threads, self._poll = threads, _real_poll()

    def __getattr__(self, name):
        return getattr(self._poll, name)

    def poll(self, milliseconds=None):
        timeout = None if milliseconds is None or milliseconds < 0 else milliseconds / 1000
        if self._threads.wait(timeout, lambda: self._poll.poll(0)):
            milliseconds = 0
        return self._poll.poll(milliseconds)
