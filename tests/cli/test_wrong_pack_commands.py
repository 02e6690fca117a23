"""The command line, when another pack answers than the remembered one."""

import pytest

from tests.support.process import run
from tests.support.rig import simulator

LIMIT = "cell_overvoltage_protection"


@pytest.fixture
def command(rig):
    def command(name, *arguments):
        return run(name, "-c", rig.write_config(), *arguments, cwd=rig.folder)

    return command


def replace_pack(rig, sim):
    rig.hosts["house"].simulators[:] = [sim]
    rig.hosts["house"].hang_up()
    return sim


@pytest.mark.parametrize("protocol", ["pace", "seplos-v3"])
async def test_a_twin_is_written_once_adopted_but_never_gets_the_old_backup(rig, command, protocol):
    await rig.add("house", protocol, allow=["settings"], chemistry="lfp")
    assert (await command("settings", "set", LIMIT, "3.62")).status == 0
    twin = replace_pack(rig, simulator(protocol, seed=1))

    read = await command("read")
    assert (read.status, "an unknown pack answers" in read.stderr) == (0, True)
    refused = await command("settings", "set", LIMIT, "3.61")
    assert (refused.status, "settings house adopt" in refused.stderr) == (2, True)
    assert (await command("settings", "house", "adopt")).status == 0
    restored = await command("settings", "restore", "--yes")
    assert (restored.status, "backup 1 is from" in restored.stderr, twin.written) == (2, True, [])
    assert (await command("settings", "set", LIMIT, "3.61")).status == 0


@pytest.mark.parametrize("protocol", ["jk", "inverter-can"])
async def test_a_withheld_device_adopts_with_no_allow(rig, command, protocol):
    await rig.add("house", protocol)
    await rig.add("shed", protocol, sim=simulator(protocol, cell_count=8, seed=1))
    for device_id in "house", "shed":
        assert (await command("read", device_id)).status == 0
    devices = rig.config["devices"]
    devices["house"], devices["shed"] = devices["shed"], devices["house"]

    withheld = await command("read", "house")
    assert (withheld.status, "the pack of shed answers" in withheld.stderr) == (1, True)
    assert (await command("settings", "house", "adopt")).status == 0
    adopted = await command("read", "house")
    assert (adopted.status, adopted.stderr) == (0, "")


async def test_a_device_given_by_options_remembers_no_pack_but_its_backups_do(rig):
    await rig.add("house", "jk")
    options = "--protocol", "jk", "--serial", rig.config["devices"]["house"]["serial"]
    options += "--allow", "settings", "--chemistry", "lfp"
    assert (await run("settings", *options, "set", LIMIT, "3.62")).status == 0
    replace_pack(rig, simulator("jk", cell_count=8))
    restored = await run("settings", *options, "restore", "--yes")
    assert (restored.status, "backup 1 is from" in restored.stderr) == (2, True)
    assert (await run("settings", *options, "set", LIMIT, "3.62")).status == 0
