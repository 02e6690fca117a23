"""The README's trial and the walk-throughs, run on simulated packs and held to their output."""

import re
import shlex

from tests.docs.manual import commands, examples
from tests.support.ports import free_port
from tests.support.process import run

_TIME = re.compile(r"(?m)^\S+Z ")
_LIVE_VALUE = re.compile(r"(?<= )[+-]?\d[\d.]*(?= )|(dis)?charging|idle|, balancing")


def transcript(page):
    """Each command in the page's console examples, with the output that is shown for it."""
    text = "".join(example.text for example in examples("console", page))
    return [step.partition("\n")[::2] for step in re.split(r"(?m)^\$ ", text)[1:]]


def without_live_values(reading):
    return [line.rstrip() for line in _LIVE_VALUE.sub("", reading).splitlines()]


async def follow(rig, page, port):
    """Run the page's commands, with this test's port, broker and folder in place of the page's."""
    await rig.start_broker()
    env = {"XDG_STATE_HOME": str(rig.folder)}
    places = {
        "/dev/serial/by-id/usb-adapter": str(port),
        "mqtt://homeassistant.local:1883": rig.broker.url,
        "127.0.0.1:8080": f"127.0.0.1:{free_port()}",
        "/home/pi/.local/state": str(rig.folder),
    }

    def here(text):
        return re.sub("|".join(map(re.escape, places)), lambda place: places[place[0]], text)

    [config] = examples("toml", page)
    for command, output in transcript(page):
        arguments, shown = shlex.split(here(command))[1:], here(output)
        if arguments[0] != "scan":  # it comes first, and leaves out what is configured
            (rig.folder / config.label).write_text(here(config.text))
        if arguments == ["run"]:
            gateway = rig.spawn("run", env=env)
            for line in _TIME.sub("", shown).splitlines():
                await gateway.logs(re.sub(r"bms-gateway [\d.]+ ", "", line.split(maxsplit=1)[1]))
            continue
        outcome = await run(*arguments, env=env, cwd=rig.folder)
        assert outcome.status == 0, (command, outcome.stderr)
        if arguments[0] == "read":
            lines = without_live_values(shown.removesuffix("...\n"))
            assert without_live_values(outcome.stdout)[: len(lines)] == lines
        else:
            assert outcome.stdout == shown, command


async def test_one_jk_pack(rig):
    await rig.add("shed", "jk")
    await follow(rig, "jk-to-energy-dashboard.md", rig.hosts["shed"].link)

    discovery = await rig.inbox.first("homeassistant/device/bms__home__shed/config")
    names = {component.get("name") for component in discovery["components"].values()}
    assert {"Energy in", "Energy out", "Power"} <= names


async def test_a_first_rack(rig):
    await rig.add_bus("seplos-rs485", [0, 1, 2])
    await follow(rig, "first-rack.md", rig.hosts["bus"].link)

    bank = await rig.state("rack", lambda state: not state["extra"]["missing_members"])
    assert bank["full_capacity"] == 3 * 280


async def test_the_readmes_trial_without_a_battery(rig):
    await rig.start_broker()
    env = {"XDG_STATE_HOME": str(rig.folder), "BMS_MQTT__URL": rig.broker.url}
    simulate, scan, read, daemon = (
        shlex.split(re.split("[&>#]", line)[0].replace("/tmp/", f"{rig.folder}/"))[1:]
        for line in commands("bms-gateway", "README.md")
    )

    await rig.spawn(*simulate).logs("Simulating")
    (rig.folder / "gateway.toml").write_text((await run(*scan)).stdout)
    assert "JK_B2A24S20P" in (await run(*read, env=env, cwd=rig.folder)).stdout
    rig.spawn(*daemon, env=env)
    assert len((await rig.state("jk"))["cell_voltages"]) == 16
