"""The family that the manual builds, run from scan to Home Assistant discovery."""

import json
import shutil
import tomllib

from tests.deployment.files import CHECKOUT
from tests.docs.manual import examples
from tests.support.process import run
from tests.support.rig import ROOT

BROADCASTS = """
AcmeSimulator.period = 0.3
AcmeSimulator.broadcast = lambda self: [self._answer(b"")]
AcmeSimulator.receive = lambda self, data: exit("the gateway has transmitted")
"""


def build_family(rig, *, listening=False):
    shutil.copytree(CHECKOUT / "gateway", rig.folder / "gateway")
    (rig.folder / "gateway/protocols/acme").mkdir()
    (rig.folder / "gateway/protocols/acme/__init__.py").touch()
    for _, path, code in examples("python", "adding-a-family.md"):
        if path != "listening":
            (rig.folder / path).write_text(code)
        elif listening:
            (rig.folder / "gateway/protocols/acme/driver.py").write_text(code)
            with (rig.folder / "gateway/protocols/acme/simulator.py").open("a") as simulator:
                simulator.write(BROADCASTS)
    registry = rig.folder / "gateway/protocols/__init__.py"
    registry.write_text(registry.read_text().replace("REGISTRY = {", 'REGISTRY = {"acme": "acme",'))


async def simulated_port(rig):
    simulator = rig.spawn("simulate", "acme")  # from the folder, so its copy is what runs
    await simulator.logs("Simulating")
    return tomllib.loads(simulator.output)["devices"]["simulated"]["serial"]


async def test_the_listening_family(rig):
    build_family(rig, listening=True)
    port = await simulated_port(rig)
    outcome = await run("read", "--protocol", "acme", "--serial", port, "--json", cwd=rig.folder)
    assert json.loads(outcome.stdout)["soc"] == 61


async def test_a_family_is_one_folder_and_one_line(rig):
    build_family(rig)
    port = await simulated_port(rig)
    found = await run("scan", "--serial", port, "--json", cwd=rig.folder)
    [rig.config["devices"]["pack"]] = json.loads(found.stdout)
    await rig.start()

    assert (await rig.state("pack"))["soc"] == 61
    assert (await rig.inbox.first(f"{ROOT}/pack/info"))["manufacturer"] == "Acme"
    await rig.inbox.first("homeassistant/device/bms__home__pack/config")
