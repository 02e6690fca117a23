"""The broker or the disk goes away, and nothing is lost."""

import asyncio
import os
import resource
import signal
import sqlite3
from contextlib import closing, suppress

import psutil
import pytest

from gateway.protocols.base.simulator import SimulatedPack
from tests.support.relay import Relay
from tests.support.rig import ROOT, simulator
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until

STATE, BACKFILL, HEALTH = f"{ROOT}/pack/state", f"{ROOT}/pack/backfill", f"{ROOT}/health"


class CountingPack(SimulatedPack):
    """Its cycle count numbers its readings."""

    def move(self):
        super().move()
        self.cycles += 1


@pytest.fixture
async def relay(rig):
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config |= {"mqtt": {"url": relay.url, "heartbeat": 1}, "buffer": {"interval": 0}}
    return relay


@pytest.fixture
async def sim(rig):
    sim = await rig.add("pack", "jk", interval=0.11, allow=["switches"])
    sim.pack = CountingPack(fixed_current=100)
    return sim


def numbers(rig, topic):
    return [reading["cycles"] for reading in rig.inbox.payloads(topic)]


def rows_on_disk(rig, table="readings"):
    path = f"file:{rig.folder}/state/home.sqlite3?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(path, uri=True)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
    return -1


async def readings_pass(sim, count):
    wanted = sim.pack.cycles + count
    await until(lambda: sim.pack.cycles >= wanted)


async def everything_arrives(rig, sim, may_lack=0):
    last = (await rig.state("pack"))["cycles"]

    def lacking():
        return set(range(numbers(rig, STATE)[0], last)) - {
            *numbers(rig, STATE),
            *numbers(rig, BACKFILL),
        }

    await until(lambda: len(lacking()) <= may_lack and rows_on_disk(rig) == 0, explain=lacking)


@pytest.mark.parametrize("fault", [Relay.cut, in_real_time(Relay.swallow)])
async def test_readings_and_events_of_an_outage_are_delivered(rig, relay, sim, fault):
    await rig.start()
    fault(relay)
    await readings_pass(sim, 3)
    sim.alarm_bits = 1 << 1
    await readings_pass(sim, 3)
    sim.alarm_bits = 0
    await until(lambda: rows_on_disk(rig) > 20)
    relay.restore()
    await everything_arrives(rig, sim)

    assert numbers(rig, BACKFILL) == sorted(set(numbers(rig, BACKFILL)))
    assert numbers(rig, STATE) == sorted(set(numbers(rig, STATE)))
    assert {heard.qos for heard in rig.inbox.on(BACKFILL)} == {1}
    assert [event["type"] for event in rig.inbox.payloads(f"{ROOT}/pack/event")] == [
        "raised",
        "cleared",
    ]
    times = {reading["cycles"]: reading["time"] for reading in rig.inbox.payloads(STATE)}
    assert all(times.get(r["cycles"], r["time"]) == r["time"] for r in rig.inbox.payloads(BACKFILL))
    assert rig.inbox.last(HEALTH)["buffered"] > 20


@pytest.mark.real_time
async def test_the_buffer_and_a_result_survive_a_restart(rig, relay, sim):
    gateway = await rig.start()
    sim.delay = 0.2
    await rig.inbox.publish(f"{ROOT}/pack/set/charge", {"value": "OFF", "id": "late"})
    await until(lambda: sim.written)
    relay.cut()
    sim.delay = 0
    await gateway.logs("command charge ok")
    await readings_pass(sim, 10)
    assert await gateway.stop() == 0
    relay.restore()
    await rig.start()

    await everything_arrives(rig, sim, may_lack=3)  # the two reads of the write, and a last poll
    assert (await rig.inbox.first(f"{ROOT}/pack/result"))["id"] == "late"


async def test_a_link_that_keeps_breaking_still_drains_the_buffer(rig, relay, sim):
    await rig.start()
    relay.cut()
    await until(lambda: rows_on_disk(rig) > 120)
    relay.cut_after = 60_000
    relay.restore()
    await until(lambda: len(set(numbers(rig, BACKFILL))) > 100)
    relay.cut_after = None
    await everything_arrives(rig, sim)


async def test_the_buffer_is_thinned_to_its_interval(rig, relay, sim):
    rig.config["buffer"]["interval"] = 1
    await rig.start()
    relay.cut()
    before = sim.pack.cycles
    await until(lambda: rows_on_disk(rig) >= 5)
    relay.restore()
    await until(lambda: len(numbers(rig, BACKFILL)) >= 5)
    assert len(numbers(rig, BACKFILL)) < (sim.pack.cycles - before) / 2


async def test_a_full_buffer_drops_its_oldest_and_counts_them(rig, relay, sim):
    rig.config["buffer"]["max_mb"] = 0.04
    gateway = await rig.start()
    relay.cut()
    first = sim.pack.cycles
    await gateway.logs("outage buffer is full")
    relay.restore()
    assert (await rig.inbox.next(HEALTH))["dropped"] > 0
    assert (await rig.inbox.first(BACKFILL))["cycles"] > first


async def test_a_broker_that_is_missing_at_the_start_or_comes_back_empty_gets_everything(rig, sim):
    await rig.start_broker()
    rig.broker.stop()
    gateway = await rig.start(wait=False)
    await readings_pass(sim, 30)
    assert gateway.log.count("is it running, and is the port right?") == 1
    for _ in range(2):
        await rig.broker.start()
        inbox = await rig.listen()
        await inbox.first(STATE)
        for topic in "status", "pack/availability":
            await inbox.settles(f"{ROOT}/{topic}", "online")
        assert inbox.last(f"{ROOT}/pack/info")
        assert inbox.last(f"{ROOT}/pack/settings")
        assert (
            "set_charge" in inbox.last("homeassistant/device/bms__home__pack/config")["components"]
        )
        rig.broker.stop()


async def test_counters_never_fall_and_a_clean_stop_loses_nothing(rig):
    await rig.add("pack", "jk", sim=simulator("jk", fixed_current=300))
    rig.config["gateway"]["save_interval"] = 0.5
    for _ in range(3):
        await rig.start()
        floor = rig.inbox.last(STATE)["energy_in"]
        await rig.state("pack", lambda state, floor=floor: state["energy_in"] > floor)
        await rig.gateway.stop(signal.SIGKILL)
    rig.config["gateway"]["save_interval"] = 3600
    await rig.start()
    unsaved = [await rig.state("pack") for _ in range(10)]
    await rig.gateway.stop()
    await rig.start()

    counters = [state["energy_in"] for state in rig.inbox.payloads(STATE)]
    assert counters == sorted(counters)
    assert unsaved[0]["energy_in"] == unsaved[-1]["energy_in"] < counters[-1] - 0.005
    assert rig.inbox.last(STATE)["energy_out"] == 0


@pytest.mark.real_time
async def test_with_a_full_disk_readings_flow_health_says_so_and_an_outage_waits_in_memory(
    rig, relay, sim
):
    rig.config["gateway"]["save_interval"] = 0.5
    process = psutil.Process((await rig.start("--log-level", "error")).pid)
    process.rlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    assert (
        "nothing can be saved"
        in (await rig.inbox.first(HEALTH, lambda h: h["store_error"]))["store_error"]
    )
    frozen = (await rig.state("pack"))["energy_in"]
    relay.cut()
    await readings_pass(sim, 30)
    relay.restore()
    await everything_arrives(rig, sim)
    assert rig.inbox.last(STATE)["energy_in"] == frozen

    mended = rig.inbox.next(HEALTH, lambda health: health["store_error"] is None)
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await mended
    await rig.state("pack", lambda state: state["energy_in"] > frozen)


async def test_a_damaged_file_is_set_aside_and_a_newer_one_stops_the_start(rig, sim):
    (path := rig.folder / "state" / "home.sqlite3").parent.mkdir()
    path.write_bytes(b"rubbish" * 1000)
    gateway = await rig.start()
    assert "was set aside as home.sqlite3.damaged-" in gateway.log
    await gateway.stop()

    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    gateway = await rig.start(wait=False)
    assert (await gateway.ended(), "newer release" in gateway.log) == (2, True)


async def test_a_slow_link_is_not_taken_for_a_dead_one(rig, relay):
    await rig.add("pack", "seplos-ble", interval=2, allow=["settings"])
    relay.bytes_per_second = 8000  # its discovery then takes longer than the broker may be silent
    config = "homeassistant/device/bms__home__pack/config"
    for _ in range(2):  # the second run first fetches that of the first
        sent = rig.inbox.next(config, lambda config: "set_low_soc_warning" in config["components"])
        await rig.start()
        await sent
        await rig.state("pack")
        await rig.gateway.stop()
    assert relay.connections == 2


async def test_rows_that_a_full_disk_cannot_delete_are_delivered_only_once(rig, relay, sim):
    process = psutil.Process((await rig.start("--log-level", "error")).pid)
    relay.cut()
    await until(lambda: rows_on_disk(rig) > 20)
    process.rlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    relay.restore()
    oldest = await rig.inbox.first(BACKFILL)
    await until(lambda: len(numbers(rig, BACKFILL)) > 20)
    for _ in range(10):
        await rig.state("pack")
    relay.cut()
    await readings_pass(sim, 3)
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    relay.restore()
    await everything_arrives(rig, sim)
    assert numbers(rig, BACKFILL).count(oldest["cycles"]) == 1


async def test_a_command_on_the_longest_topic_there_is_does_no_harm(rig, sim):
    await rig.start()
    await rig.inbox.publish(f"{ROOT}/{'x' * 65522}/set", "ON")
    assert (await rig.inbox.first(f"{ROOT}/+/result"))["status"] == "refused"
    assert (await rig.command("pack", "charge", "OFF"))["status"] == "ok"


@pytest.mark.real_time
async def test_a_stop_during_the_start_is_status_0(rig):
    os.mkfifo(rig.folder / "gateway.toml")  # reading it waits until it is written
    gateway = rig.spawn("run")
    with await asyncio.to_thread((rig.folder / "gateway.toml").open, "w"):
        assert (await gateway.stop(), gateway.log) == (0, "")
