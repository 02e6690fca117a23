"""What applying a file and restoring a backup would write, and what they leave."""

import tomllib

import pytest

from gateway.errors import Refused, UsageError
from tests.control.test_control import control_of
from tests.runtime.test_writes import start
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock


async def carry_out(control, plan, confirm=None):
    await control.check(plan, confirm)
    return {r.command: r.status for r in await control.write(plan, confirm, lambda _: None)}


@pytest.mark.parametrize(
    ("protocol", "table"),
    [
        ("jk", {"cell_count": 16, "chemistry": "nmc"}),
        ("seplos-ble", {"cell_count": 16}),
        ("topbms", {"cell_count": 16, "current_sensor_type": 3}),
    ],
)
async def test_how_a_pack_is_built_is_copied_only_on_request(rig, protocol, table):
    _, site = await start(rig, protocol, simulator(protocol, cell_count=8))
    control = control_of(rig, site)
    plan = await control.plan_apply("file", table)
    assert (plan.changes, plan.not_included) == ({}, list(table))
    assert (await control.plan_apply("file", table, ["cell_count"])).changes == {"cell_count": 16}


@pytest.mark.parametrize("include", [(), ("cell_count",), ("all",)])
async def test_a_16_cell_packs_file_does_not_give_an_8_cell_pack_its_voltage(rig, include):
    sim, site = await start(rig, "jk", simulator("jk", cell_count=8))
    control = control_of(rig, site)
    table = {"cell_count": 16, "pack_overvoltage_protection": 58.4}
    with pytest.raises(Refused, match="for 8 lfp cells"):
        await carry_out(control, await control.plan_apply("file", table, include), "pack")
    assert sim.written == []


async def test_the_check_lists_every_hazard_for_the_question(rig):
    _, site = await start(rig)
    control = control_of(rig, site)
    table = {"cell_count": 15, "charge_overcurrent_protection": 50, "sleep_delay": 30}
    table |= {"charge_overtemperature_protection": 70}
    assert await control.check(await control.plan_apply("file", table, ["all"]), "pack") == [
        "cell_count",
        "charge_overcurrent_protection",
        "setting charge_overtemperature_protection above 65 °C",
    ]


@pytest.mark.parametrize(
    ("name", "register", "size"), [("production_date", 0xB5, 4), ("device_id", 0xB4, 8)]
)
async def test_a_blank_text_is_restored(rig, name, register, size):
    sim = simulator("jk")
    sim.stored[register] = bytes(size)
    _, site = await start(rig, sim=sim)
    assert (await site.set(name, "2502")).status == "ok"
    control = control_of(rig, site)
    assert await carry_out(control, await control.plan_restore(None)) == {name: "ok"}
    assert sim.stored[register] == bytes(size)


async def test_a_value_that_no_write_can_give_holds_up_no_restore(rig):
    sim = simulator("jk")
    sim.stored[0xB5] = b"0000"
    _, site = await start(rig, sim=sim)
    await site.send({"production_date": "2502", "sleep_delay": 30})
    control = control_of(rig, site)
    plan = await control.plan_restore(None)
    assert plan.unwritable == ["production_date"]
    assert await carry_out(control, plan) == {"sleep_delay": "ok"}


async def test_a_topbms_takes_its_own_export_after_its_charge_has_moved(rig):
    sim = simulator("topbms", fixed_current=0, remaining=280 - 12.3)
    _, site = await start(rig, "topbms", sim)
    control = control_of(rig, site)
    table = tomllib.loads(await control.export())
    assert table["used_capacity"] == 12.3
    sim.pack.remaining = 200
    plan = await control.plan_apply("file", table, ["all"])
    assert await carry_out(control, plan) == {"used_capacity": "ok"}
    assert sim.pack.remaining == 268


async def test_restore_includes_all_on_request(rig):
    _, site = await start(rig)
    await site.set("sleep_delay", 30)
    await site.set("charge", False)
    control = control_of(rig, site)
    assert (await control.plan_restore(None)).not_included == ["charge"]
    plan = await control.plan_restore(None, ["all"])
    assert await carry_out(control, plan) == {"charge": "ok", "sleep_delay": "ok"}


async def test_a_slip_in_a_file_names_the_file_and_the_chemistrys_range(rig):
    _, site = await start(rig)
    with pytest.raises(UsageError, match=r"^a\.toml: .* 2\.3 to 3\.75 V .* not a comma"):
        await control_of(rig, site).plan_apply("a.toml", {"cell_overvoltage_protection": "3,65"})


async def test_the_same_value_in_quotes_is_no_difference(rig):
    _, site = await start(rig, "jk", simulator("jk"))
    plan = await control_of(rig, site).plan_apply("file", {"cell_count": "16", "charge": "ON"})
    assert (plan.changes, plan.not_included, plan.unwritable) == ({}, [], [])
