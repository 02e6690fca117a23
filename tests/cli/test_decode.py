import asyncio
import json
import subprocess

import pytest

from gateway.config import parse_config
from gateway.config.layout import group_by_link
from gateway.protocols.jk.frame import READ_ALL
from gateway.traffic.recording import Recorder
from tests.support.process import COMMAND, environment, run
from tests.support.rig import ROOT, simulator
from tests.support.waiting import until


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (
            ["bwbm", *["7F", "10", "02", "0C", "18", "00", "00", "45", "01", "F4", "01", "10"]],
            0,
            "32.5 Ah",
        ),
        (
            ["bwbm", "7F 10 02 0C 18 00 00 45 01 F4 01 11"],
            1,
            "checksum is 0011, but its bytes give 0010",
        ),
        (["bwbm", "7F 10 02 0C 18 00"], 1, "ends after 6 of 12 bytes"),
        (["seplos", "~20004642E00200FD37"], 0, "telemetry (0x42) request"),
        (["seplos", "7E 10 00 63 E2 00 01 02 BA 84 0D"], 0, "command failed (E2H)"),
        (["topbms", "000000F5#070D220D250D2700"], 0, "3.365"),
        (["jk", "00 11 22 33"], 1, "no start of a jk frame"),
        (["jk", "hello"], 2, "no jk bytes"),
        (["bwmb", "00"], 2, "did you mean bwbm?"),
    ],
)
async def test_a_frame_is_explained_or_its_fault_named(arguments, status, words):
    outcome = await run("decode", *arguments)
    assert (outcome.status, words in outcome.stdout + outcome.stderr) == (status, True), outcome


async def test_decode_shows_no_jk_password():
    [reply] = simulator("jk").receive(READ_ALL)
    outcome = await run("decode", "jk", stdin=f"{reply.hex()}\n{reply[:-9].hex()}".encode())
    assert ("cell_overvoltage_protection" in outcome.stdout, "invalid" in outcome.stdout) == (
        True,
        True,
    )
    assert "s3cret" not in outcome.stdout
    assert b"s3cret".hex(" ").upper() not in outcome.stdout


async def test_a_recording_replays_to_what_was_published(rig):
    protocols = ["jk", "bwbm", "seplos-ble", "topbms"]
    for protocol in protocols:
        await rig.add(protocol, protocol, sim=simulator(protocol, quirks=True))
    await rig.start("--record", recording := rig.folder / "traffic.log")
    await until(lambda: all(len(rig.inbox.on(f"{ROOT}/{each}/state")) > 3 for each in protocols))
    await rig.gateway.stop()

    for protocol in protocols:
        frames = json.loads((await run("decode", protocol, recording, "--json")).stdout)
        replayed = [frame["reading"]["cell_voltages"] for frame in frames if "reading" in frame]
        published = [
            state["cell_voltages"] for state in rig.inbox.payloads(f"{ROOT}/{protocol}/state")
        ]
        assert all(cells in replayed for cells in published)


def test_a_recording_is_bounded_and_keeps_the_newest(tmp_path):
    [devices] = group_by_link(
        parse_config({"devices": {"a": {"protocol": "bwbm", "serial": "/x"}}})
    )
    with Recorder(tmp_path / "traffic.log", max_bytes=2000) as recorder:
        tap = recorder.tap(devices)
        for number in range(500):
            tap("rx", number.to_bytes(2))
    assert [file.stat().st_size <= 2000 for file in tmp_path.glob("traffic.log*")] == [True, True]
    assert (tmp_path / "traffic.log").read_text().endswith(" bwbm a rx 01F3\n")


async def test_a_frame_is_explained_while_the_log_is_still_being_written():
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, "decode", "seplos", env=environment(), **pipes
    )
    process.stdin.write(b"~20004642E00200FD37\n")
    assert b"telemetry (0x42) request" in await process.stdout.readline()
    process.stdin.close()
    assert await process.wait() == 0


async def test_a_frame_behind_25_mb_of_stdin_is_found():
    filler = (b"00" * 500 + b"\n") * 25_000
    outcome = await run("decode", "bwbm", "--json", stdin=filler + b"7F.10.02.06.12.57")
    assert [frame["hex"] for frame in json.loads(outcome.stdout)] == ["7F 10 02 06 12 57"]
