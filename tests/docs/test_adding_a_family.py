"""The family that the manual builds, run from scan to Home Assistant discovery."""

import json
import shutil
import tomllib

from tests.deployment.files import CHECKOUT
from tests.docs.manual import examples
from tests.support.process import run
from tests.support.rig import ROOT


async def test_a_family_is_one_folder_and_one_line(rig):
    shutil.copytree(CHECKOUT / "gateway", rig.folder / "gateway")
    (rig.folder / "gateway/protocols/acme").mkdir()
    (rig.folder / "gateway/protocols/acme/__init__.py").touch()
    for _, path, code in examples("python", "adding-a-family.md"):
        (rig.folder / path).write_text(code)
    registry = rig.folder / "gateway/protocols/__init__.py"
    registry.write_text(registry.read_text().replace("REGISTRY = {", 'REGISTRY = {"acme": "acme",'))

    simulator = rig.spawn("simulate", "acme")  # from the folder, so its copy is what runs
    await simulator.logs("Simulating")
    port = tomllib.loads(simulator.output)["devices"]["simulated"]["serial"]
    found = await run("scan", "--serial", port, "--json", cwd=rig.folder)
    [rig.config["devices"]["pack"]] = json.loads(found.stdout)
    await rig.start()

    assert (await rig.state("pack"))["soc"] == 61
    assert (await rig.inbox.first(f"{ROOT}/pack/info"))["manufacturer"] == "Acme"
    await rig.inbox.first("homeassistant/device/bms__home__pack/config")
