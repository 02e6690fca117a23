import json
import signal
import tomllib

import pytest

from gateway.protocols.base.simulator import Writes
from gateway.protocols.seplos.parameters import decode_parameters, with_changes
from tests.support.links import row
from tests.support.process import run
from tests.support.waiting import until

SEPLOS = "seplos-ble"


@pytest.fixture
def settings(rig):
    def settings(*arguments, stdin=b""):
        return run("settings", "-c", rig.write_config(), *arguments, stdin=stdin, cwd=rig.folder)

    return settings


async def test_an_installer_copies_one_pack_to_the_next_and_restores_it(rig, settings):
    first = await rig.add("first", SEPLOS)
    second = await rig.add("second", SEPLOS, allow=["settings"])
    tuned = {"cell_overvoltage_protection": 3.6, "low_soc_warning": 25, "remaining_capacity": 11}
    first.block = with_changes(first.block, {row(SEPLOS, name): v for name, v in tuned.items()})
    first.can_protocol, factory = 1, second.block

    assert (await settings("first", "export", "first.toml")).status == 0
    assert tomllib.loads((rig.folder / "first.toml").read_text())["low_soc_warning"] == 25
    assert (await settings("first", "export", "first.toml")).status == 2
    difference = await settings("second", "diff", "first.toml", "--json")
    assert json.loads(difference.stdout) == {
        "can_protocol": {"now": "VCTR", "new": "PN_GDLT"},
        "cell_overvoltage_protection": {"now": 3.65, "new": 3.6},
        "low_soc_warning": {"now": 15, "new": 25},
    }
    assert "remaining_capacity" in difference.stderr

    for answer, status in (b"", 2), (b"n\n", 1):
        declined = await settings("second", "apply", "first.toml", stdin=answer)
        assert (declined.status, "3.65 V" in declined.stdout, second.written) == (status, True, [])
    assert (await settings("second", "apply", "first.toml", stdin=b"y\n")).status == 0
    assert decode_parameters(second.block) == decode_parameters(first.block) | {
        "remaining_capacity": 140
    }
    assert second.can_protocol == 1

    assert (await settings("second", "restore", "--yes")).status == 0
    assert (second.block, second.can_protocol) == (factory, 3)
    await settings("second", "apply", "first.toml", "-y", "--include", "remaining_capacity")
    assert second.block == first.block


async def test_a_backup_is_restored_even_outside_the_chemistrys_range(rig, settings):
    sim = await rig.add("pack", "jk", allow=["settings"], chemistry="lfp")
    sim.stored[0x90] = (3900).to_bytes(2)
    assert (await settings("set", "cell_overvoltage_protection", "3.65")).status == 0
    assert len(json.loads((await settings("backups", "--json")).stdout)) == 1
    assert (await settings("restore", "1", "--yes")).status == 0
    assert int.from_bytes(sim.stored[0x90]) == 3900


async def test_show_and_a_file_as_windows_saves_it(rig, settings):
    sim = await rig.add("pack", "jk")
    assert "cell_overvoltage_protection" in (shown := (await settings("pack", "show")).stdout)
    exported = (await settings("export")).stdout
    assert "s3cret" not in shown + exported
    edited = exported.replace("sleep_delay = 10", 'sleep_delay = "30"').replace("\n", "\r\n")
    (rig.folder / "edited.toml").write_bytes(edited.encode("utf-16"))
    assert (await settings("apply", "edited.toml", "-y", "--allow", "settings")).status == 0
    assert [frame[11:14].hex() for frame in sim.written] == ["b0001e"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sleep_dealy = 5", "did you mean sleep_delay?"),
        ('sleep_delay = "soon"', "sleep_delay takes a number"),
        ("cell_overvoltage_protection = 4.2", "2.3 to 3.75 V"),
        ("charge_overcurrent_protection = 50", "add --confirm pack"),
        ('protocol = "topbms"\nrated_capacity = 5', "is from a topbms pack"),
        ("", "holds no settings"),
    ],
)
async def test_a_wrong_file_writes_nothing(rig, settings, text, words):
    sim = await rig.add("pack", "jk", allow=["settings", "maintenance"], chemistry="lfp")
    (rig.folder / "wrong.toml").write_text(text)
    outcome = await settings("apply", "wrong.toml", "--yes")
    assert (outcome.status, words in outcome.stderr, sim.written) == (2, True, []), outcome


async def test_set_takes_an_unsafe_value_for_bad_usage_unless_it_is_held_already(rig, settings):
    sim = await rig.add("pack", "jk", allow=["settings"], chemistry="lfp")
    sim.stored[0x90] = (3900).to_bytes(2)
    outcome = await settings("set", "cell_overvoltage_protection", "4.2")
    assert (outcome.status, "2.3 to 3.75 V" in outcome.stderr) == (2, True)
    assert (await settings("set", "cell_overvoltage_protection", "3.9")).status == 0
    assert sim.written == []


async def test_set_reports_a_write_that_did_not_take(rig, settings):
    sim = await rig.add("pack", "jk", allow=["settings"])
    sim.writes = Writes.IGNORE
    outcome = await settings("set", "discharge_undertemperature_protection", "-15")
    assert (outcome.status, outcome.stdout.startswith("failed")) == (1, True)


async def test_restore_leaves_the_cycle_count(rig, settings):
    sim = await rig.add("pack", "bwbm", allow=["settings"])
    assert (await settings("set", "full_capacity", "300")).status == 0
    sim.pack.cycles = 57
    assert (await settings("restore", "--yes")).status == 0
    assert (sim.pack.capacity, sim.pack.cycles) == (280, 57)


async def test_a_seplos_says_its_own_chemistry(rig, settings):
    await rig.add("pack", SEPLOS, allow=["settings"])
    assert (await settings("set", "cell_overvoltage_protection", "3.6")).status == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["export", "--yess"], "no option --yess"),
        (["show", "--serial", "/dev/x"], "add --protocol"),
    ],
)
async def test_a_slip_in_the_options_is_named(tmp_path, arguments, words):
    outcome = await run("settings", *arguments, cwd=tmp_path)
    assert (outcome.status, words in outcome.stderr) == (2, True)


async def test_the_question_follows_every_hazard_and_a_warning_of_the_chemistry(rig, settings):
    sim = await rig.add("pack", SEPLOS, allow=["settings", "maintenance"], chemistry="nmc")
    text = "charge_overcurrent_protection = 170\ncell_overvoltage_protection = 4.2"
    (rig.folder / "nmc.toml").write_text(text)
    outcome = await settings("apply", "nmc.toml", "--confirm", "pack", stdin=b"n\n")
    before_question = outcome.stderr.partition("Write 2 settings")[0]
    for words in "Warning: ", "- charge_overcurrent_protection", "- setting cell_overvoltage_prot":
        assert words in before_question
    assert (outcome.status, sim.written) == (1, [])


async def test_ctrl_c_during_apply_reports_every_setting(rig):
    sim = await rig.add("pack", "jk", allow=["settings"])
    text = "sleep_delay = 30\nlow_soc_warning = 5\ncell_overvoltage_delay = 9"
    (rig.folder / "three.toml").write_text(text)
    process = rig.spawn("settings", "-c", rig.write_config(), "apply", "three.toml", "-y")
    await until(lambda: len(sim.written) == 2)
    sim.silent = True
    assert await process.stop(signal.SIGINT) == 130
    results = [line.split()[:2] for line in process.output.splitlines()[-3:]]
    assert results == [
        ["ok", "sleep_delay:"],
        ["unconfirmed", "low_soc_warning:"],
        ["refused", "cell_overvoltage_delay:"],
    ]
