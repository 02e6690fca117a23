import csv
import io
import json
import sys

import pytest

from gateway.control.history_file import write_csv
from gateway.model import Reading
from tests.support.process import run
from tests.support.rig import simulator
from tests.support.waiting import until


async def test_read_by_options_as_json_and_at_a_glance(rig):
    sim = await rig.add("pack", "jk", sim=simulator("jk", fixed_current=-8.8))
    sim.alarm_bits = 1 << 2
    device = "--protocol", "jk", "--serial", rig.hosts["pack"].link
    state = json.loads((await run("read", *device, "--json")).stdout)
    assert (list(state), state["current"]) == (list(Reading().as_payload()), -8.8)

    picture = (await run("read", *device)).stdout
    for words in "-8.8 A", "charge OFF", "charge_overvoltage", " 1 3.282 ███", "lowest", "highest":
        assert words in picture


async def test_watch_goes_on_through_a_fault_and_marks_it(rig):
    await rig.add("pack", "bwbm", "tcp")
    watcher = rig.spawn("read", "-c", rig.write_config(), "pack", "--watch")
    await until(lambda: watcher.output.count("Charge") >= 2)
    rig.hosts["pack"].unplug()
    await until(lambda: "STALE" in watcher.output)
    await rig.hosts["pack"].plug_in()
    await until(lambda: watcher.output.rpartition("STALE")[2].count("Charge") >= 3)
    assert await watcher.stop() == 0


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--protocol", "jk", "--serial", "{folder}/nothing"], 1, "is the adapter plugged in?"),
        (["--protocol", "bwbm", "--serial", "{folder}/pack"], 1, "no bytes came back"),
        (["--protocol", "jk"], 2, "needs exactly one of"),
        (["--protocol", "jk", "--serial", "x", "--baudrate", "fast"], 2, "--baudrate must be"),
        (["-c", "{folder}/gateway.toml", "peck"], 2, "did you mean pack?"),
        (["-c", "{folder}/missing.toml"], 2, "cannot be read"),
    ],
)
async def test_read_says_why_it_cannot(rig, arguments, status, words):
    await rig.add("pack", "jk")
    rig.write_config()
    outcome = await run("read", *(each.format(folder=rig.folder) for each in arguments))
    assert (outcome.status, outcome.stdout, words in outcome.stderr) == (status, "", True), outcome


@pytest.mark.parametrize("protocol", ["bwbm", "seplos-rs485"])
async def test_history_as_csv_and_json(rig, protocol):
    sim = await rig.add("pack", protocol, sim=simulator(protocol, fixed_current=-3), interval=60)
    sim.records = 26
    as_csv = await run("history", "-c", rig.write_config(), "pack")
    rows = list(csv.DictReader(io.StringIO(as_csv.stdout)))
    assert (len(rows), rows[1]["time"], rows[1]["current"]) == (26, "2025-01-01T01:00:00", "-3.0")
    assert ("cell_16" in rows[0], "Read 25 records" in as_csv.stderr) == (True, True)
    sim.records = 2
    assert len(json.loads((await run("history", "-c", rig.write_config(), "--json")).stdout)) == 2


def test_text_stays_text_in_a_spreadsheet(capsys):
    reading = Reading(current=-1, extra={"note": '=HYPERLINK("x")', "sign": "-2+3"})
    write_csv([reading.as_payload()], sys.stdout)
    [row] = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (row["note"], row["sign"], row["current"]) == ('\'=HYPERLINK("x")', "'-2+3", "-1")
