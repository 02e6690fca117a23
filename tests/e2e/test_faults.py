"""A pack goes offline, another keeps being read, and all recovers by itself.

How soon, and at what cost in CPU, is measured by `make soak`.
"""

import asyncio
import random
import signal

import psutil
import pytest

from tests.support.ports import free_port
from tests.support.process import run
from tests.support.rig import ROOT, simulator
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until


async def unplugged(host, sim):
    host.unplug()
    yield
    await host.plug_in()


async def hanging(host, sim):
    """The converter comes back, but never serves its old connections again."""
    sim.silent = True
    yield
    for client in host.clients:
        client.pause_reading()
    sim.silent = False


async def garbage(host, sim):
    async def flood():
        chance = random.Random(0)
        while True:
            host.send(chance.randbytes(4000))
            await asyncio.sleep(0.005)

    sim.silent, flooding = True, asyncio.create_task(flood())
    yield
    sim.silent = not flooding.cancel()


async def far_too_late(host, sim):
    sim.delay = 3600
    yield
    sim.delay = 0


@pytest.mark.parametrize(
    ("protocol", "link", "fault"),
    [
        in_real_time("jk", "pty", unplugged),
        ("topbms", "pty", unplugged),
        ("bwbm", "tcp", unplugged),
        in_real_time("bwbm", "tcp", hanging),
        ("jk", "pty", garbage),
        ("seplos-ble", "tcp", garbage),
        in_real_time("topbms", "pty", garbage),
        ("seplos-rs485", "pty", far_too_late),
    ],
)
async def test_a_fault_is_survived(rig, protocol, link, fault):
    await rig.add("healthy", "jk")
    sim = await rig.add(
        "pack", protocol, link, sim=simulator(protocol, fixed_current=5), stale_after=3
    )
    gateway = await rig.start()
    steps = fault(rig.hosts["pack"], sim)
    await anext(steps)
    await rig.availability("pack", "offline")
    published = len(rig.inbox.on(f"{ROOT}/pack/state"))
    for _ in range(15):
        await rig.state("healthy")
    assert len(rig.inbox.on(f"{ROOT}/pack/state")) == published

    await anext(steps, None)
    await rig.availability("pack", "online")
    assert {state["current"] for state in rig.inbox.payloads(f"{ROOT}/pack/state")} == {5}
    assert rig.has_stayed_online("healthy")
    assert gateway.log.count("warning") <= 3
    assert "Traceback" not in gateway.log


async def test_what_is_missing_at_the_start_is_logged_once_with_its_cause_and_awaited(rig):
    await rig.add("healthy", "jk")
    await rig.add("late", "jk")
    rig.hosts["late"].unplug()
    rig.config["devices"] |= {
        "converter": {"protocol": "bwbm", "tcp": f"127.0.0.1:{free_port()}"},
        "stick": {
            "protocol": "topbms",
            "can": str(rig.folder / "no-stick"),
            "can_interface": "slcan",
        },
    }
    gateway = await rig.start(wait=False)
    await until(lambda: len(rig.inbox.on(f"{ROOT}/healthy/state")) > 20)
    for cause in (
        "late does not exist; is the adapter",
        "refused the connection",
        "no-stick does not exist",
    ):
        assert gateway.log.count(cause) == 1
    await rig.hosts["late"].plug_in()
    await rig.availability("late", "online")


@pytest.mark.parametrize("link", ["pty", "tcp"])
async def test_reconnecting_leaks_no_descriptor(rig, link):
    await rig.add("pack", "jk", link)
    process, counts = psutil.Process((await rig.start()).pid), []
    for _ in range(20):
        rig.hosts["pack"].hang_up()
        await rig.state("pack")
        await rig.state("pack")
        counts.append(process.num_fds())
    assert min(counts[-5:]) <= max(counts[:5])


@pytest.mark.parametrize("how", [in_real_time(signal.SIGTERM), signal.SIGINT])
async def test_a_signal_ends_it_cleanly(rig, how):
    await rig.add("pack", "jk", "tcp")
    await rig.add("can", "topbms")
    gateway = await rig.start()
    assert await gateway.stop(how) == 0
    assert gateway.log.endswith("stopped\n")
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    assert rig.inbox.last(f"{ROOT}/pack/availability") == "offline"
    await until(lambda: not rig.hosts["pack"].clients)


@pytest.mark.real_time
async def test_a_crash_leaves_the_last_will(rig):
    await rig.add("pack", "jk")
    (await rig.start()).kill()
    await rig.inbox.settles(f"{ROOT}/status", "offline")


@pytest.mark.parametrize(
    ("protocol", "link"), [("jk", "pty"), ("bwbm", "tcp"), ("topbms", "pty"), ("bwbm", "ble")]
)
async def test_a_second_process_says_who_holds_the_device_and_disturbs_nothing(rig, protocol, link):
    await rig.add("pack", protocol, link)
    gateway = await rig.start()
    config, env = rig.write_config(), await rig.environment()
    second = await run("run", "-c", config, env=env)
    assert (second.status, f"(pid {gateway.pid})" in second.stderr) == (1, True)
    assert (await run("read", "pack", "-c", config, env=env)).status == 0  # through the first
    await rig.state("pack")
    assert rig.inbox.payloads(f"{ROOT}/status") == ["online"]
    assert "warning" not in gateway.log


@pytest.mark.real_time
async def test_another_name_for_a_held_port_is_held_too(rig):
    await rig.add("pack", "jk")
    await rig.start()
    second = await run("read", "--protocol", "jk", "--serial", rig.hosts["pack"].link.resolve())
    assert (second.status, "is held by another bms-gateway" in second.stderr) == (1, True)
