"""The outage buffer with a real state file, against a clock that is set and a disk that is full."""

import asyncio
import json
import sqlite3
import time
from datetime import datetime

import pytest
from structlog.testing import capture_logs

from gateway.config.schema import BufferConfig
from gateway.model.reading import timestamp
from gateway.outputs.encoding import encode
from gateway.outputs.mqtt import corrections
from gateway.outputs.mqtt.buffer import OutageBuffer
from gateway.store import Store, outbox
from gateway.store.outbox import QueuedMessage
from tests.support.waiting import until

HOURS_3 = 10800


class Gateway:
    """A buffer, and a broker that acknowledges each message after 10 ms."""

    root = "bms/home"
    connection = None

    def __init__(self, path):
        self.store = Store(path)
        self.buffer = OutageBuffer(self, self.store, BufferConfig(interval=0))
        self.delivered = []
        self._draining = None

    async def __aenter__(self):
        await self.buffer.load()
        return self

    async def __aexit__(self, *_):
        if self._draining:
            self._draining.cancel()
            await asyncio.wait([self._draining])
        self.connection = None
        await self.buffer.close()
        await self.store.close()

    def send(self, topic, payload, *, qos=0, on_acknowledged=None):
        if qos:
            self.delivered.append(json.loads(payload))
            asyncio.get_running_loop().call_later(0.01, on_acknowledged)

    def read(self, count=1, *, at=None, **values):
        for _ in range(count):
            reading = {"time": timestamp(at or time.time()), "monotonic": time.monotonic()}
            self.buffer.send_reading("pack", encode(reading | values))

    def connect(self):
        self.connection = self
        self._draining = asyncio.create_task(self.buffer.while_connected())

    async def drain(self):
        self.connect()
        await until(lambda: not self.buffer.waiting)
        await asyncio.sleep(1)
        return self.delivered


@pytest.fixture(autouse=True)
def timesyncd(tmp_path, monkeypatch):
    monkeypatch.setattr(corrections, "TIMESYNCD", folder := tmp_path / "timesync")
    return folder


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "home.sqlite3"


@pytest.fixture
def step_clock(monkeypatch):
    def step(seconds):
        before = time.time
        monkeypatch.setattr(time, "time", lambda: before() + seconds)

    return step


@pytest.fixture
def disk(monkeypatch):
    """Writes to the outbox fail while `is_full` is set."""

    class Disk:
        is_full = False

    def guarded(write):
        def attempt(*arguments, **options):
            if Disk.is_full:
                raise sqlite3.OperationalError("database or disk is full")
            return write(*arguments, **options)

        return attempt

    for name in "add", "remove", "rewrite":
        monkeypatch.setattr(outbox, name, guarded(getattr(outbox, name)))
    return Disk


def errors(messages):
    """How far each message's time is from the truth, by today's clock."""
    offset = time.time() - time.monotonic()
    times = ((datetime.fromisoformat(m["time"]).timestamp(), m["monotonic"]) for m in messages)
    return [round(wall - monotonic - offset) for wall, monotonic in times]


@pytest.mark.parametrize("step", [HOURS_3, -HOURS_3, 5])
async def test_what_waits_on_disk_and_in_memory_moves_with_the_clock(path, step_clock, step):
    async with Gateway(path) as gateway:
        gateway.read(1500)
        event = encode({"time": timestamp(time.time()), "monotonic": time.monotonic()})
        gateway.buffer.send_notice(QueuedMessage("pack/event", event))
        await gateway.buffer.save()
        gateway.read(2)
        for _ in range(2):
            step_clock(step)
            gateway.read(2)
            await gateway.buffer.save()
        gateway.read(2)
        assert errors(await gateway.drain()) == [0] * 1509


async def test_a_reading_that_began_before_the_step_moves_too(path, step_clock):
    async with Gateway(path) as gateway:
        began_at = time.time()
        step_clock(HOURS_3)
        gateway.read()
        gateway.read(at=began_at)
        assert errors(await gateway.drain()) == [0, 0]


async def test_a_correction_outlasts_a_restart_and_spares_an_earlier_run(path, step_clock):
    async with Gateway(path) as gateway:
        gateway.read()
    step_clock(-HOURS_3)  # it boots with a wrong clock
    async with Gateway(path) as gateway:
        gateway.read(3)
        await gateway.buffer.save()
        step_clock(HOURS_3)
    async with Gateway(path) as gateway:
        assert errors(await gateway.drain()) == [0] * 4


async def test_a_step_during_the_drain_or_on_a_full_disk_is_applied(path, step_clock, disk):
    async with Gateway(path) as gateway:
        gateway.read(500)
        await gateway.buffer.save()
        disk.is_full = True
        step_clock(HOURS_3)
        await gateway.buffer.save()
        gateway.connect()
        await until(lambda: gateway.delivered)
        early = errors(gateway.delivered)
        step_clock(HOURS_3)
        await until(lambda: not gateway.buffer.waiting)
        assert early + errors(gateway.delivered[len(early) :]) == [0] * 500


async def test_a_history_record_and_a_machine_that_slept_keep_their_times(
    path, step_clock, monkeypatch
):
    async with Gateway(path) as gateway:
        gateway.buffer.send_notice(QueuedMessage("pack/history", b'{"time":"2026-01-01T12:00:00"}'))
        step_clock(60)
        gateway.read(at=(read_at := time.time()))
        step_clock(HOURS_3)
        slept = corrections._seconds_suspended() + HOURS_3
        monkeypatch.setattr(corrections, "_seconds_suspended", lambda: slept)
        times = [message["time"] for message in await gateway.drain()]
        assert times == ["2026-01-01T12:00:00", timestamp(read_at)]


@pytest.mark.parametrize("is_set", [True, False])
async def test_backfill_waits_a_while_for_the_clock_to_be_set(path, step_clock, timesyncd, is_set):
    timesyncd.mkdir()
    async with Gateway(path) as gateway:
        gateway.read()
        gateway.connect()
        await asyncio.sleep(30)
        assert gateway.delivered == []
        if is_set:
            step_clock(HOURS_3)
            (timesyncd / "synchronized").touch()
        assert errors(await until(lambda: gateway.delivered, 2 if is_set else 32)) == [0]


async def test_buffered_counters_move_with_a_restored_counter(path):
    async with Gateway(path) as gateway:
        gateway.read(energy_in=1.001, energy_out=None)
        await gateway.buffer.save()
        gateway.buffer.corrections.add_energy("other", {"energy_in": 5, "energy_out": 5})
        gateway.buffer.corrections.add_energy("pack", {"energy_in": 800.2, "energy_out": 7})
        gateway.read(energy_in=801.202, energy_out=7)
        counters = [(each["energy_in"], each["energy_out"]) for each in await gateway.drain()]
        assert counters == [(801.201, None), (801.202, 7)]


async def test_rows_that_cannot_be_deleted_do_not_wait_and_go_when_there_is_room(path, disk):
    async with Gateway(path) as gateway:
        gateway.read(30)
        await gateway.buffer.save()
        disk.is_full = True
        assert len(await gateway.drain()) == await gateway.store.transact(outbox.count) == 30
        disk.is_full = False
        await asyncio.sleep(10)
        assert (await gateway.store.transact(outbox.count), gateway.buffer.dropped) == (0, 0)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("is_replaced", [False, True])
async def test_a_restart_skips_them_unless_the_file_is_another(path, disk, is_replaced):
    async with Gateway(other := path.parent / "other" / path.name) as gateway:
        gateway.read(40, file="other")
    async with Gateway(path) as gateway:
        gateway.read(30)
        await gateway.buffer.save()
        disk.is_full = True
        await gateway.drain()
    if is_replaced:
        other.replace(path)
    disk.is_full = False
    async with Gateway(path) as gateway:
        gateway.read(2)
        await gateway.buffer.save()
        assert len(await gateway.drain()) == (42 if is_replaced else 2)
        assert (await gateway.store.transact(outbox.count), gateway.buffer.dropped) == (0, 0)
    assert list(path.parent.glob(f"{path.name}.*")) == []


async def test_stopping_on_a_full_disk_says_what_is_lost(path, disk):
    disk.is_full = True
    with capture_logs() as logs:
        async with Gateway(path) as gateway:
            gateway.read(17)
            gateway.buffer.send_notice(QueuedMessage("pack/event", b"{}"))
    assert logs[-1]["event"].startswith("17 readings and 1 events or results are lost")
    assert logs[-1]["event"].endswith("disk is full")
