"""The released gateway runs and is stopped; this one takes over its files unchanged."""

import io
import json
import subprocess
import tarfile
import time

import pytest

from gateway.model.reading import timestamp
from tests.deployment.files import CHECKOUT
from tests.support.process import run
from tests.support.relay import Relay
from tests.support.rig import ROOT, simulator

RELEASED = "4a4d81b"


@pytest.fixture
def released(tmp_path):
    """The environment in which `python -m gateway` is the released code."""
    archive = subprocess.run(
        ["git", "-C", CHECKOUT, "archive", RELEASED, "gateway"], capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip("this checkout has no history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "released", filter="data")
    return {"PYTHONPATH": str(tmp_path / "released")}


@pytest.mark.real_time
async def test_counters_buffered_readings_backups_and_an_export_are_all_kept(rig, released):
    sim = simulator("jk", fixed_current=-200)
    await rig.add("shed", "jk", sim=sim, allow=["settings"], chemistry="lfp")
    await rig.start_broker()
    link = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{link.port}"
    rig.config["gateway"]["save_interval"] = 0.5
    rig.config["buffer"] = {"interval": 0}
    shed = "settings", "-c", rig.write_config(), "shed"
    before = dict(sim.stored)

    export = await run(*shed, "export", env=released, cwd=rig.folder)
    (rig.folder / "export.toml").write_text(export.stdout)
    old = await rig.start(env=released)
    assert "bms-gateway 0.1.0 started" in old.log
    assert (await rig.command("shed", "sleep_delay", 33))["status"] == "ok"
    counted = await rig.state("shed", lambda state: state["energy_out"])
    link.cut()
    await old.logs("was lost")
    assert await old.stop() == 0
    link.restore()

    backfill, stopped_at = rig.inbox.next(f"{ROOT}/shed/backfill"), timestamp(time.time())
    await rig.start()
    assert (await backfill)["time"] < stopped_at
    assert (await rig.state("shed"))["energy_out"] >= counted["energy_out"]
    differences = json.loads(
        (await run(*shed, "diff", rig.folder / "export.toml", "--json")).stdout
    )
    assert "sleep_delay" in str(differences)
    restored = await run(*shed, "restore", "1", "--yes")
    assert (restored.status, sim.stored) == (0, before)
    assert " error " not in rig.gateway.log
