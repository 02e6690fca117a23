"""Corrects buffered messages by what became known after they were made.

A Pi has no clock of its own, and learns the time only when the network returns. Likewise, energy
counters from an old state file are put right only when the broker returns.
"""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path

import orjson

from gateway.log import log
from gateway.model.reading import timestamp
from gateway.outputs.encoding import encode
from gateway.store.outbox import QueuedMessage

MIN_CLOCK_STEP = 2.0
CLOCK_SYNC_TIMEOUT = 60.0
TIMESYNCD = Path("/run/systemd/timesync")
# A reading gets its time with the first of its replies, so it may arrive after a step.
_MAX_READING_DURATION = 30.0
# A history record has the BMS's own time, with no Z, and does not match.
_TIME = re.compile(rb'\{"time":"([-\dT:.]+Z)"')
_ANY_TIME = re.compile(rb'(?<=")\d{4}-\d\d-\d\dT[\d:.]+Z(?=")')


class Corrections:
    """The corrections since the start, in order.

    A message's version is the number of corrections that it does not need.
    """

    def __init__(self) -> None:
        self._corrections: list[Callable[[QueuedMessage], QueuedMessage]] = []
        self._clock_offset = time.time() - time.monotonic()
        self._suspended = _seconds_suspended()
        self._last_step = 0.0
        self._version_before_step = 0
        self._step_matters_until = 0.0
        self._sync_deadline: float | None = None

    def latest_version(self) -> int:
        """Also notices a step of the clock."""
        before, self._clock_offset = self._clock_offset, time.time() - time.monotonic()
        if abs(self._clock_offset - before) >= MIN_CLOCK_STEP:
            self._on_clock_jump(self._clock_offset - before)
        return len(self._corrections)

    def version_of_new(self, payload: bytes) -> int:
        version = self.latest_version()
        if time.monotonic() < self._step_matters_until and (found := _TIME.match(payload)):
            age = time.time() - _seconds(found[1])
            if abs(age - self._last_step) < abs(age):
                return self._version_before_step
        return version

    def apply(self, message: QueuedMessage, version: int, up_to: int) -> QueuedMessage:
        for correction in self._corrections[version:up_to]:
            message = correction(message)
        return message

    def add_energy(self, battery_id: str, kwh: Mapping[str, float]) -> None:
        """The battery's counters have moved by this much, so its buffered readings must too."""
        self._corrections.append(partial(_with_energy, f"{battery_id}/backfill", kwh))

    async def wait_for_clock(self) -> None:
        """Wait while systemd-timesyncd has yet to set the clock. The broker is often back first."""
        self._sync_deadline = self._sync_deadline or time.monotonic() + CLOCK_SYNC_TIMEOUT
        while _awaits_sync() and time.monotonic() < self._sync_deadline:  # noqa: ASYNC110 - a file
            await asyncio.sleep(1)

    def _on_clock_jump(self, jump: float) -> None:
        before, self._suspended = self._suspended, _seconds_suspended()
        if abs(step := jump - (self._suspended - before)) < MIN_CLOCK_STEP:
            return
        log.info(f"the clock was set by {step:+.0f} s, and buffered messages move with it")
        self._last_step, self._version_before_step = step, len(self._corrections)
        self._step_matters_until = time.monotonic() + _MAX_READING_DURATION
        self._corrections.append(partial(_with_time_moved, step))


def _awaits_sync() -> bool:
    return TIMESYNCD.is_dir() and not (TIMESYNCD / "synchronized").exists()


def _seconds_suspended() -> float:
    """The monotonic clock stands still while the machine sleeps, which looks like a step."""
    with_sleep = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    return time.clock_gettime(with_sleep) - time.clock_gettime(time.CLOCK_MONOTONIC)


def _seconds(text: bytes) -> float:
    return datetime.fromisoformat(text.decode()).timestamp()


def _with_time_moved(step: float, message: QueuedMessage) -> QueuedMessage:
    def moved(found: re.Match[bytes]) -> bytes:
        return timestamp(_seconds(found[0]) + step).encode()

    if not _TIME.match(message.payload):
        return message
    count = 0 if message.topic.endswith("/incident") else 1  # 0 is all: each reading has a time
    return message._replace(payload=_ANY_TIME.sub(moved, message.payload, count))


def _with_energy(topic: str, kwh: Mapping[str, float], message: QueuedMessage) -> QueuedMessage:
    if message.topic != topic:
        return message
    reading = orjson.loads(message.payload)
    for key, change in kwh.items():
        if reading.get(key) is not None:
            reading[key] = max(0.0, round(reading[key] + change, 3))
    return message._replace(payload=encode(reading))
