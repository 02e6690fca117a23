"""A backup goes back only to the pack that it was taken from."""

import pytest

from gateway.errors import Refused, UsageError
from tests.control.test_control import control_of
from tests.control.test_plans import carry_out
from tests.runtime.test_unsafe_writes import NMC, SEPLOS, seplos_holding
from tests.runtime.test_writes import start
from tests.support.rig import simulator
from tests.support.waiting import until

pytestmark = pytest.mark.virtual_clock
LIMIT = "cell_overvoltage_protection"


def jk_at_4200_mv(**pack):
    sim = simulator("jk", **pack)
    sim.stored[0x90] = (4200).to_bytes(2)
    return sim


async def swap(rig, site, *arguments, **keys):
    """Another pack under the same id, with the same backups and no pack remembered."""
    await site.store.transact(lambda database: database.execute("DELETE FROM packs"))
    await site.stop()
    return await start(rig, *arguments, **keys)


async def test_an_lfp_pack_is_refused_an_nmc_packs_backup(rig):
    nmc = seplos_holding(cell_overvoltage_protection=4.2)
    nmc.battery_type = NMC
    _, site = await start(rig, SEPLOS, nmc, chemistry=None)
    await site.set("low_soc_warning", 20)
    lfp, site = await swap(rig, site, SEPLOS, chemistry=None)
    with pytest.raises(UsageError, match=r"is from .*NMC.*, but pack is now .*LFP"):
        await control_of(rig, site).plan_restore(None)
    result = await site.set(LIMIT, 4.2, backup=1, confirm="pack")
    assert (result.status, "is from" in result.error, lfp.written) == ("refused", True, [])


async def test_so_is_a_pack_with_another_cell_count(rig):
    _, site = await start(rig)
    await site.set("sleep_delay", 30)
    _, site = await swap(rig, site, sim=simulator("jk", cell_count=8))
    with pytest.raises(UsageError, match=r"16 cells.*8 cells"):
        await control_of(rig, site).plan_restore(None)


async def test_twins_are_told_apart_by_their_configured_chemistry(rig):
    _, site = await start(rig, sim=jk_at_4200_mv(), chemistry="nmc")
    await site.set("sleep_delay", 30)
    _, site = await swap(rig, site, chemistry="lfp")
    control = control_of(rig, site)
    with pytest.raises(Refused, match=r"4\.2 .* is maintenance"):
        await control.check(await control.plan_restore(None))


async def test_an_unsafe_value_of_a_backup_with_no_identity_is_maintenance(rig):
    sim, site = await start(rig, sim=jk_at_4200_mv())
    await site.send({LIMIT: 3.6, "sleep_delay": 30})
    await site.store.transact(lambda db: db.execute("UPDATE backups SET identity = NULL"))
    control = control_of(rig, site)
    plan = await control.plan_restore(1)
    with pytest.raises(Refused, match=rf"Restoring {LIMIT} to 4\.2 .* is maintenance"):
        await control.check(plan)
    assert (await site.set(LIMIT, 4.2, backup=1)).status == "refused"
    assert (await site.set("sleep_delay", 10, backup=1)).status == "ok"
    assert set((await carry_out(control, plan, "pack")).values()) == {"ok"}
    assert int.from_bytes(sim.stored[0x90]) == 4200


async def test_a_packs_own_backup_needs_no_confirmation(rig):
    _, site = await start(rig, sim=jk_at_4200_mv(), allow=["settings"])
    await site.set(LIMIT, 3.6)
    control = control_of(rig, site)
    assert await carry_out(control, await control.plan_restore(None)) == {LIMIT: "ok"}


@pytest.mark.parametrize(
    ("name", "value"), [("cell_count", 15), ("manufacturer_id", "Input UserdaJK_Shed")]
)
async def test_a_write_that_changes_the_identity_can_be_undone(rig, name, value):
    sim, site = await start(rig)
    await site.set("sleep_delay", 30)
    before = site.batteries["pack"].info
    assert (await site.set(name, value, confirm="pack")).status == "ok"
    sim.pack.cell_count = sim.stored[0xA9][0]
    await until(lambda: site.batteries["pack"].info != before)
    control = control_of(rig, site)
    results = await carry_out(control, await control.plan_restore(1), "pack")
    assert results == {name: "ok", "sleep_delay": "ok"}
