"""The manual's examples, run as they are written."""

import doctest
import re
import shlex
import subprocess
import tomllib

import pytest

from gateway.config import parse_config
from tests.deployment.files import CHECKOUT
from tests.docs.manual import PAGES, commands, examples
from tests.support.process import run
from tests.support.rig import ROOT

A_PACK = {"devices": {"shed": {"protocol": "jk", "serial": "/dev/ttyUSB0"}}}


@pytest.mark.parametrize("example", examples("toml"), ids=lambda example: example.page)
def test_configurations(example):
    if '"aiobmsble"' in example.text:
        pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
    tables = A_PACK | tomllib.loads(example.text)
    assert parse_config(tables).devices.keys() == tables["devices"].keys()


def test_python():
    outcome = doctest.testfile(
        str(CHECKOUT / "docs/reference/python-api.md"), module_relative=False
    )
    assert outcome.attempted > outcome.failed == 0


async def test_command_lines(rig):
    await rig.add("shed", "jk")
    sim = await rig.add("house", "seplos", allow=["settings"], chemistry="lfp")
    rig.write_config()
    for line in commands("bms-gateway", "commands.md"):
        line_here = line.replace("/dev/ttyUSB0", str(rig.hosts["shed"].link))
        outcome = await run(*shlex.split(line_here.partition(" > ")[0])[1:], cwd=rig.folder)
        assert outcome.status == 0, (line, outcome.stderr)
    assert len(sim.written) == 3  # set, apply and restore


async def test_mqtt_commands(rig):
    shed = await rig.add("shed", "jk", allow=["switches"])
    house = await rig.add("house", "seplos", allow=["settings", "maintenance"], chemistry="lfp")
    await rig.start()
    for line in commands("mosquitto_pub", "topics.md", "writing.md"):
        result = rig.inbox.next(f"{ROOT}/+/result")
        broker = "-h", "127.0.0.1", "-p", str(rig.broker.port)
        subprocess.run([*shlex.split(line), *broker], check=True)
        await result
    results = rig.inbox.payloads(f"{ROOT}/+/result")
    assert [result["status"] for result in results] == ["ok"] * 8
    assert shed.written
    assert house.written


def test_no_example_writes_what_a_real_jk_ignores():
    text = "".join(page.read_text() for page in PAGES)
    written = re.findall(r"shed(?:/set/| set )(\w+)", text)
    assert set(written) - {"release", "reset_cells"} == {"charge"}  # those two write nothing
