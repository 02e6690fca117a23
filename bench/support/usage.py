"""What a process uses, as the kernel counts it."""

import asyncio
import ctypes
import time

import psutil

_TICK = 0.02


def cpu_seconds(process):
    """To the nanosecond, ended threads included. psutil counts in ticks of 10 ms."""
    clock = ctypes.c_int()
    if not process.is_running or ctypes.CDLL(None).clock_getcpuclockid(
        process.pid, ctypes.byref(clock)
    ):
        raise RuntimeError(f"the process has ended\n{process.log}")
    return time.clock_gettime(clock.value)


def resident_mib(process):
    return psutil.Process(process.pid).memory_info().rss / 2**20


class Window:
    """The span of a `with` block, and the CPU time that some processes used in it."""

    def __init__(self, *processes):
        self._processes = processes

    def __enter__(self):
        self._before = [cpu_seconds(process) for process in self._processes]
        self.start = time.time()  # the clock that readings are stamped with
        self._longest_stall = 0
        self._tick(due=time.monotonic())
        return self

    def __exit__(self, kind, *_):
        self._timer.cancel()
        self.end = time.time()
        self.seconds = self.end - self.start
        if not kind:
            pairs = zip(self._processes, self._before, strict=True)
            self.cpu = {process: cpu_seconds(process) - before for process, before in pairs}

    @property
    def percent_of_a_core(self):
        return 100 * sum(self.cpu.values()) / self.seconds

    @property
    def stall(self):
        """While the harness stalls, so do its simulators, and a late reading proves nothing."""
        return f"the harness itself stalled for up to {1000 * self._longest_stall:.0f} ms"

    def within(self, times):
        return [each for each in times if self.start <= each < self.end]

    def _tick(self, due):
        now = time.monotonic()
        self._longest_stall = max(self._longest_stall, now - due)
        self._timer = asyncio.get_running_loop().call_later(_TICK, self._tick, now + _TICK)
