import asyncio
import sqlite3
import time
from contextlib import closing

import pytest

from gateway.config import parse_config
from gateway.config.layout import group_by_link
from gateway.control.plan import Plan
from gateway.control.standalone import StandaloneControl
from gateway.errors import StoreError
from gateway.model import Chemistry
from gateway.model.battery import Battery, Output
from gateway.model.command import MQTT, Status
from gateway.protocols.base.simulator import Writes
from gateway.protocols.jk.records.record import Layout
from gateway.runtime.cells.monitors import CellMonitors
from gateway.runtime.cells.record import CellRecord
from gateway.runtime.outputs import Outputs
from gateway.store import Store, cells, renaming
from tests.support.cells import Bench, store_finding
from tests.support.jk import add_without_radio, ble_board
from tests.support.rig import EVERYTHING
from tests.support.site import RunningSite
from tests.support.waiting import until


class Watched(Output):
    """One pack's monitor and the state file, fed by a bench."""

    def __init__(self, path, chemistry=None, device_id="pack"):
        self.store, outputs = Store(path), Outputs()
        outputs.members.append(self)
        self.monitors = CellMonitors(self.store, outputs)
        self.battery = Battery(device_id, "Pack", "jk", 10)
        monitor = self.monitors.monitor(self.battery, chemistry)
        self.bench = Bench()
        self.bench.feed = monitor.add
        self.published = []

    def on_cells(self, battery):
        self.published.append(battery.cells)

    async def stored(self):
        return await self.store.transact(cells.load)


@pytest.fixture
async def watch(tmp_path):
    made = []

    def make(**options):
        made.append(Watched(tmp_path / "home.sqlite3", **options))
        return made[-1]

    yield make
    for each in made:
        await each.store.close()


@pytest.fixture
async def with_finding(tmp_path):
    await store_finding(tmp_path / "home.sqlite3", "pack")


async def test_a_report_goes_out_at_once_for_a_finding_and_else_hourly(watch):
    pack = watch()
    pack.bench.steps(20)
    assert ([each.steps for each in pack.published], pack.battery.cells.steps) == ([0], 20)
    await asyncio.sleep(3599)
    assert len(pack.published) == 1
    await asyncio.sleep(3 * 3600)
    assert [each.steps for each in pack.published] == [0, 20]
    pack.bench.steps(52).milliohms[4] = 1.2
    pack.bench.steps(100)
    assert [each.steps for each in pack.published] == [0, 20, 21, 72, 108]
    assert pack.published[-1].summary == "Risen: cell 5 by 0.50 mΩ"


async def test_the_file_is_written_hourly_at_most_and_at_once_for_a_baseline(watch, monkeypatch):
    writes, save = [], cells.save

    def counting(database, records):
        writes.append(time.monotonic())
        save(database, records)

    monkeypatch.setattr(cells, "save", counting)
    pack = watch()
    saving = asyncio.create_task(pack.monitors.run())
    for _ in range(35):
        await asyncio.sleep(300)
        pack.bench.steps(1)
    assert len(writes) == 2
    pack.bench.steps(1)
    await until(lambda: len(writes) == 3, timeout=1)
    await asyncio.sleep(86400)
    assert len(writes) == 3
    saving.cancel()


async def test_a_restart_goes_on_in_the_middle_of_a_block(watch):
    first = watch()
    first.bench.steps(77)
    await first.monitors.save()
    second = watch()
    await second.monitors.load()
    second.bench.milliohms[4] = 1.2
    second.bench.steps(43)
    assert (second.battery.cells.steps, second.battery.cells.risen[0].cell) == (120, 5)


async def test_a_reset_keeps_the_ends_and_a_new_pack_does_not(watch, with_finding):
    pack = watch()
    await pack.monitors.load()
    assert pack.published[-1].risen[0].cell == 5
    pack.monitors.reset("pack")
    pack.monitors.reset("pack")
    [_, report] = pack.published
    assert (report.steps, report.risen, report.last_empty.soc) == (0, None, 45)
    pack.monitors.start_anew("pack")
    await pack.monitors.save()
    assert (pack.published[-1].last_empty, await pack.stored()) == (None, {})


async def test_a_calibration_that_changed_while_stopped_starts_a_new_baseline(watch):
    for compensation, steps in (0.0, 12), (0.0, 24), (0.5, 12):
        pack = watch()
        await pack.monitors.load()
        pack.battery.settings = {"compensation_1_resistance": compensation}
        pack.bench.steps(12)
        await pack.monitors.save()
        assert pack.battery.cells.steps == steps


async def test_a_pack_that_is_not_adopted_neither_shows_nor_changes_the_record(watch, with_finding):
    pack = watch()
    await pack.monitors.load()
    pack.battery.adopted = False
    pack.bench.steps(72)
    report = pack.published[-1]
    assert (report.summary, report.risen) == ("Not measured: this pack has not been adopted", None)
    pack.battery.adopted = True
    pack.bench.hold(0)
    assert (pack.published[-1].steps, pack.published[-1].risen[0].cell) == (108, 5)


async def test_a_chemistry_without_a_method_says_so(watch):
    pack = watch(chemistry=Chemistry.LTO)
    pack.bench.steps(2)
    assert pack.battery.cells.summary == "Not measured: there is no method for LTO cells"


async def test_a_pack_without_cell_voltages_has_no_report(watch):
    pack = watch()
    pack.bench.rest = pack.bench.milliohms = []
    pack.bench.steps(2)
    pack.monitors.start_anew("pack")
    assert (pack.battery.cells, pack.published) == (None, [])


@pytest.mark.parametrize(("is_reset", "steps"), [(False, 108), (True, 2)])
async def test_a_file_that_is_read_late_wins_unless_there_was_a_reset(
    watch, with_finding, monkeypatch, is_reset, steps
):
    def fail(_):
        raise sqlite3.OperationalError("disk I/O error")

    pack = watch()
    with monkeypatch.context() as broken:
        broken.setattr(cells, "load", fail)
        if is_reset:
            pack.monitors.reset("pack")
        pack.bench.steps(2)
        with pytest.raises(StoreError):
            await pack.monitors.save()
    await pack.monitors.save()
    again = watch()
    await again.monitors.load()
    assert (pack.battery.cells.steps, again.battery.cells.steps) == (steps, steps)


@pytest.mark.parametrize("rot", ["", "[]", b"\xff", 7])
async def test_a_rotten_record_is_learnt_anew(watch, with_finding, tmp_path, rot):
    with closing(sqlite3.connect(tmp_path / "home.sqlite3")) as database, database:
        database.execute("UPDATE cells SET record = ?", (rot,))
    pack = watch()
    await pack.monitors.load()
    pack.bench.steps(1)
    assert pack.battery.cells.steps == 1


async def test_the_file_is_renamed_with_a_device_and_not_created_by_a_look(watch, tmp_path):
    pack = watch()
    await pack.monitors.load()
    pack.bench.steps(1)
    await pack.monitors.save_if_possible()
    assert not pack.store.path.exists()
    await pack.monitors.save()
    await pack.store.transact(lambda database: renaming.rename(database, "pack", "shed"))
    assert list(await pack.stored()) == ["shed"]


async def test_an_edited_or_renamed_device_keeps_its_record_and_a_removed_one_does_not(rig):
    await rig.add("other", "bwbm")
    await rig.add("pack", "jk")
    keys = rig.config["devices"].pop("pack")
    await store_finding(parse_config(rig.config).gateway.state_file, "pack")
    running = await RunningSite.start(rig)

    async def risen_after_putting(device_id, replaces=None, **more):
        await running.inventory.put_device(device_id, keys | more, replaces)
        report = await until(lambda: running.batteries[device_id].cells)
        await running.site.cells.save()
        return report.risen and report.risen[0].cell

    assert await risen_after_putting("pack") == 5
    assert await risen_after_putting("pack", "pack", name="Garage") == 5
    assert await risen_after_putting("shed", "pack") == 5
    stored = await running.store.transact(cells.load)
    assert ("pack" in stored, CellRecord.from_json(stored["shed"]).resistances.steps) == (
        False,
        108,
    )
    await running.inventory.remove_device("shed")
    assert await risen_after_putting("shed") is None


@pytest.fixture
async def jk_with_finding(rig, monkeypatch):
    sim = ble_board(Layout.JK02_24S, fixed_current=0)
    await add_without_radio(rig, monkeypatch, sim, allow=EVERYTHING, chemistry="lfp")
    await store_finding(parse_config(rig.config).gateway.state_file, "pack")
    return sim


async def test_a_voltage_calibration_starts_a_new_baseline_only_if_it_is_written(
    rig, jk_with_finding
):
    sim, running = jk_with_finding, await RunningSite.start(rig)
    for error, writes, status, steps in (
        (5, Writes.OBEY, Status.REFUSED, 108),
        (0.2, Writes.IGNORE, Status.FAILED, 108),
        (0.2, Writes.OBEY, Status.OK, 0),
    ):
        sim.writes, true_voltage = writes, round(sim.pack.voltage + error, 3)
        result = await running.set("voltage_calibration", true_voltage, confirm="pack")
        assert (result.status, running.batteries["pack"].cells.steps) == (status, steps)


async def test_a_calibration_with_no_daemon_reaches_the_state_file(rig, jk_with_finding):
    config = parse_config(rig.config)
    [[device]], path = group_by_link(config), config.gateway.state_file
    wanted = {"voltage_calibration": round(jk_with_finding.pack.voltage + 0.2, 3)}
    async with StandaloneControl(device, Store(path), MQTT, config.devices) as control:
        await control.write(Plan(wanted, await control.values()), "pack", lambda _: None)
    stored = await (store := Store(path)).transact(cells.load)
    await store.close()
    assert CellRecord.from_json(stored["pack"]).resistances.steps == 0
