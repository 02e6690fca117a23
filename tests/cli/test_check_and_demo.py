import re
import tomllib
import urllib.request

import pytest

from tests.support.process import run
from tests.support.virtual_time.plugin import in_real_time
from tests.support.waiting import until


async def test_check_says_what_would_run_and_opens_nothing(rig):
    await rig.start_broker()
    await rig.add_bus("seplos", range(8), "tcp")
    rig.config["banks"] = {"rack": {"members": ["p0", "p1"]}}
    rig.write_config()
    outcome = await run("check", cwd=rig.folder)

    assert outcome.status == 0
    assert (
        "p7: seplos-rs485, address 7, every 1 s, offline after 13.65 s, read-only" in outcome.stdout
    )
    assert "expect a reading about every 4.6 s" in outcome.stdout
    assert "bank rack: p0, p1" in outcome.stdout
    assert (rig.inbox.heard, (rig.folder / "state").exists()) == ([], False)


@pytest.mark.parametrize("command", ["check", "run", "read"])
async def test_a_wrong_configuration_is_status_2_and_one_line(tmp_path, command):
    (path := tmp_path / "wrong.toml").write_text('[mqtt]\npasword = "hunter2"\n')
    outcome = await run(command, "-c", path)
    sentence = f"bms-gateway: {path}: mqtt.pasword is not a known key; did you mean password?\n"
    assert (outcome.status, outcome.stdout, outcome.stderr) == (2, "", sentence)


@pytest.mark.real_time
async def test_the_demo_shows_every_family_and_its_page(rig):
    demo = rig.spawn("demo")
    shown = ("seplos", "rack", "jk", "bwbm", "topbms", "house")
    await until(lambda: all(re.search(rf"(?m)^{each} +\d+\.\d\d V", demo.output) for each in shown))
    with urllib.request.urlopen(re.search(r"http://127\.0\.0\.1:\d+/", demo.output)[0]) as page:
        assert b"<html" in page.read()
    assert (await demo.stop(), "Traceback" in demo.log) == (0, False)


async def test_the_demo_can_use_another_broker(rig):
    await rig.start_broker()
    demo = rig.spawn("demo", "--mqtt", rig.broker.url)
    assert len((await rig.inbox.first("bms/demo/topbms/state"))["cell_voltages"]) == 96
    assert await demo.stop() == 0


@pytest.mark.parametrize(
    "arguments",
    [
        in_real_time(["jk"]),
        ["seplos", "--address", "3"],
        ["bwbm", "--tcp", "0"],
        ["topbms"],
        ["topbms", "--tcp", "0"],
    ],
)
async def test_simulate_prints_a_configuration_that_reads_it(rig, arguments):
    simulator = rig.spawn("simulate", *arguments, "--cells", "8")
    await simulator.logs("Simulating")
    rig.config["devices"] = tomllib.loads(simulator.output)["devices"]
    outcome = await run("read", "-c", rig.write_config())
    assert (outcome.status, len(re.findall(r"\d 3\.\d{3} █", outcome.stdout))) == (0, 8)
    assert await simulator.stop() == 0


@pytest.mark.parametrize(("command", "shown"), [("check", "(S?d)"), ("read", "21 22 ?C")])
@pytest.mark.real_time
async def test_a_terminal_that_has_only_ascii_gets_the_rest(rig, command, shown):
    await rig.add("shed", "jk", name="Süd")
    outcome = await run(command, "-c", rig.write_config(), env={"PYTHONIOENCODING": "ascii"})
    assert (outcome.status, shown in outcome.stdout) == (0, True)
