"""What the log says of commands and of a pack's chemistry."""

import asyncio

import pytest
from structlog.testing import capture_logs

from gateway.model.command import Command, Query
from gateway.runtime.commands.queue import MAX_WAITING
from gateway.runtime.commands.result_log import MAX_LINES, WINDOW
from tests.runtime.test_writes import start
from tests.support.waiting import until


async def test_a_chemistry_that_the_bms_contradicts_is_warned_of_once(rig):
    with capture_logs() as lines:
        _, site = await start(rig, "seplos-ble", chemistry="nmc")
        await site.ask(Query.INFO)
    assert sum("nmc, but the BMS reports lfp" in line["event"] for line in lines) == 1


async def test_a_runaway_flow_gets_every_result_and_does_not_flood_the_log(rig):
    _, site = await start(rig)
    with capture_logs() as lines:
        for number in range(2000):
            site.site.submit("pack", Command({"sleep_delay": 100 + number}))
            site.site.submit("typo", Command({"sleep_delay": 1}))
        await until(lambda: len(site.results) == 4000)
        await asyncio.sleep(WINDOW)
        await site.set("sleep_dealy", 1)
    events = [line["event"] for line in lines]
    assert events.count("command sleep_delay refused") == MAX_LINES
    assert events.count("command sleep_delay ok") == MAX_WAITING
    left_out = 4000 - MAX_WAITING - MAX_LINES
    assert events[-2:] == [
        f"{left_out} more commands that wrote nothing were not logged",
        "command sleep_dealy refused",
    ]


@pytest.mark.parametrize(
    ("name", "value"), [("charge", True), ("reset_energy", True), ("adopt", True)]
)
async def test_nor_does_one_whose_commands_succeed_and_write_nothing(rig, name, value):
    sim, site = await start(rig)
    await site.site.meters.load()
    with capture_logs() as lines:
        for _ in range(MAX_LINES + 10):
            assert (await site.set(name, value, confirm="pack")).status == "ok"
        assert (len(lines), sim.written) == (MAX_LINES + 1, [])
        await site.set("charge", False)
    assert lines[-1]["event"] == "command charge ok"
