"""Values that could harm a pack or strand the gateway, and safe ones that must pass."""

from dataclasses import replace
from functools import partial

import pytest

from gateway import protocols
from gateway.protocols.seplos.parameters import with_changes
from gateway.protocols.seplos_v3.settings import encode_setting
from gateway.store import backups
from tests.runtime.test_writes import start
from tests.support.links import row
from tests.support.rig import simulator
from tests.support.site import RunningSite

SEPLOS = "seplos-ble"
NMC, LTO = 0x47, 0x49


def seplos_holding(**values):
    sim = simulator(SEPLOS)
    sim.block = with_changes(sim.block, {row(SEPLOS, name): v for name, v in values.items()})
    return sim


@pytest.mark.parametrize("protocol", ["jk", SEPLOS])
async def test_a_pack_limit_is_checked_against_the_cells_that_are_there(rig, protocol):
    sim, site = await start(rig, protocol, simulator(protocol, cell_count=8))
    values = {"cell_count": 16, "pack_overvoltage_protection": 58.4}
    results = await site.send(values, confirm="pack")
    assert ({result.status for result in results.values()}, sim.written) == ({"refused"}, [])
    assert "18.4 to 30 V for 8 lfp cells" in results["cell_count"].error


async def test_a_pack_limit_must_suit_a_new_cell_count_too(rig):
    sim, site = await start(rig)
    results = await site.send({"cell_count": 8, "pack_overvoltage_protection": 58}, confirm="pack")
    assert ("for 8 lfp cells" in results["cell_count"].error, sim.written) == (True, [])


async def test_a_refusal_names_every_hazard(rig):
    _, site = await start(rig, powers_gateway=True)
    values = {
        "charge_overcurrent_protection": 50,
        "cell_count": 15,
        "charge_overtemperature_protection": 70,
        "pack_undervoltage_protection": 55,
    }
    error = (await site.send(values | {"sleep_delay": 30}))["sleep_delay"].error
    assert [name for name in values if name not in error] == []
    assert "sleep_delay" not in error


@pytest.mark.parametrize("is_v16", [False, True])
async def test_a_reported_chemistry_is_not_silently_overruled(rig, is_v16):
    sim = simulator(SEPLOS)
    sim.is_v16 = is_v16
    _, site = await start(rig, SEPLOS, sim, chemistry="nmc")
    limit = partial(site.set, "cell_overvoltage_protection")
    assert "outside 2.3 to 3.75 V (the BMS reports lfp" in (await limit(4.2)).error
    assert "outside 36.8 to 60 V" in (await site.set("pack_overvoltage_protection", 67)).error
    assert sim.written == []
    assert (await limit(3.6)).status == (await limit(4.2, confirm="pack")).status == "ok"
    assert (await limit(4.3, confirm="pack")).status == "refused"


async def test_only_a_pack_that_is_lto_by_all_accounts_may_be_charged_below_zero(rig):
    _, site = await start(rig, SEPLOS, chemistry="lto")
    assert "is maintenance" in (await site.set("charge_undertemperature_protection", -5)).error


async def test_a_jk_is_not_trusted_on_its_chemistry(rig):
    _, site = await start(rig, chemistry="nmc")
    assert (await site.set("cell_overvoltage_protection", 4.2)).status == "ok"


@pytest.mark.parametrize(("battery_type", "safe", "unsafe"), [(NMC, 4.2, 4.3), (LTO, 2.4, 2.9)])
async def test_a_v16_board_is_held_to_the_chemistry_in_its_header(rig, battery_type, safe, unsafe):
    sim = seplos_holding(cell_overvoltage_release=2.3, cell_undervoltage_protection=1.8)
    sim.block = with_changes(sim.block, {row(SEPLOS, "cell_undervoltage_release"): 2})
    sim.is_v16, sim.battery_type = True, battery_type
    _, site = await start(rig, SEPLOS, sim, chemistry=None)
    assert (await site.set("cell_overvoltage_protection", unsafe)).status == "refused"
    assert (await site.set("cell_overvoltage_protection", safe)).status == "ok"


@pytest.mark.parametrize(
    ("protocol", "name", "value", "words"),
    [
        (SEPLOS, "heater_stop_temperature", 100, "-40 to 45 °C"),
        ("topbms", "heater_start_temperature", 100, "0 to 45 °C"),
        ("topbms", "fan_start_temperature", 70, "below cell_overtemperature_protection"),
        ("topbms", "shutdown_voltage", 2.9, "below cell_undervoltage_protection"),
        ("topbms", "cell_undervoltage_protection", 2.5, "shutdown_voltage (2.6) must be"),
        ("topbms", "cell_imbalance_protection", 5, "0.01 to 1 V"),
        ("topbms", "precharge_delay", 60000, "0 to 255 s"),
        ("topbms", "cell_undertemperature_protection", -100, "-45 to 0 °C"),
        ("jk", "balancing_start_voltage", 3.7, "below cell_overvoltage_protection"),
        ("jk", "balancing_start_delta", 0.5, "below cell_imbalance_protection"),
        ("jk", "charge_overtemperature_protection", 100, "0 to 80 °C"),
        (SEPLOS, "cell_overvoltage_warning", 3.7, "below cell_overvoltage_protection"),
        (SEPLOS, "cell_undervoltage_warning", 2.6, "cell_undervoltage_protection (2.7) must"),
        (SEPLOS, "charge_overcurrent_warning", 200, "below charge_overcurrent_protection"),
        (SEPLOS, "transient_overcurrent_protection", 100, "discharge_overcurrent_protection"),
        (SEPLOS, "mosfet_overtemperature_protection", 130, "0 to 120 °C"),
        (SEPLOS, "low_soc_warning", 2, "low_soc_protection (5) must"),
        (SEPLOS, "top_up_soc", 1, "low_soc_protection (5) must"),
        (SEPLOS, "overcurrent_release_delay", 0, "1 to 255 s"),
        (SEPLOS, "compensation_1_cell", 17, "below cell_count"),
    ],
)
async def test_a_number_out_of_bounds_or_order_is_refused(rig, protocol, name, value, words):
    sim, site = await start(rig, protocol)
    result = await site.set(name, value, confirm="pack")
    assert (result.status, result.reason, sim.written) == ("refused", "unsafe", [])
    assert words in result.error


async def test_a_heater_stays_below_the_trip_whichever_of_them_moves(rig):
    hot = {"charge_overtemperature_protection": 40, "charge_overtemperature_release": 30}
    _, site = await start(rig, SEPLOS, seplos_holding(**hot, heater_stop_temperature=38))
    for name, value in ("heater_stop_temperature", 42), ("charge_overtemperature_protection", 35):
        assert (
            "at or below charge_overtemperature_protection" in (await site.set(name, value)).error
        )


async def test_a_pack_that_breaks_a_rule_already_can_be_written_and_mended(rig):
    _, site = await start(rig, SEPLOS, seplos_holding(heater_stop_temperature=90))
    assert (await site.set("charge_overtemperature_protection", 53)).status == "ok"
    heater = partial(site.set, "heater_stop_temperature")
    assert [(await heater(value)).status for value in (95, 80, 10)] == ["refused", "ok", "ok"]


async def test_a_protection_can_be_tightened_past_its_warning(rig):
    _, site = await start(rig, SEPLOS)
    assert site.batteries["pack"].settings["cell_overvoltage_warning"] > 3.5
    assert (await site.set("cell_overvoltage_protection", 3.5)).status == "ok"


@pytest.mark.parametrize(
    ("protocol", "values"),
    [
        ("jk", {"discharge_overtemperature_protection": 6}),
        (
            "jk",
            {"discharge_undertemperature_protection": 22, "discharge_undertemperature_release": 24},
        ),
        ("jk", {"mosfet_overtemperature_protection": 10, "mosfet_overtemperature_release": 5}),
        ("jk", {"cell_imbalance_protection": 0.01}),
        ("topbms", {"cell_overtemperature_protection": 6}),
        (
            "topbms",
            {
                "cell_overvoltage_protection": 3.2,
                "cell_overvoltage_release": 3.1,
                "balancing_start_voltage": 3.1,
            },
        ),
        (SEPLOS, {"ambient_overtemperature_protection": 12, "ambient_overtemperature_release": 11}),
        (SEPLOS, {"low_soc_protection": 90}),
    ],
)
async def test_a_limit_that_the_pack_is_past_already_could_cut_the_gateways_power(
    rig, protocol, values
):
    sim = simulator(protocol, temperature=18, fixed_current=-20)
    _, site = await start(rig, protocol, sim, powers_gateway=True)
    name = next(iter(values))
    assert f"cuts the gateway's power at once ({name}" in (await site.send(values))[name].error
    assert sim.written == []
    assert (await site.send(values, confirm="pack"))[name].status == "ok"


async def test_so_could_turning_such_a_limit_on(rig):
    sim = seplos_holding(low_soc_protection=90, low_soc_protection_enabled=False)
    _, site = await start(rig, SEPLOS, sim, powers_gateway=True)
    assert (
        "low_soc_protection at 90 %" in (await site.set("low_soc_protection_enabled", True)).error
    )


@pytest.mark.parametrize(("powers_gateway", "value"), [(True, 45), (False, 6)])
async def test_other_limits_need_no_confirmation(rig, powers_gateway, value):
    _, site = await start(rig, powers_gateway=powers_gateway)
    assert (await site.set("discharge_overtemperature_protection", value)).status == "ok"


@pytest.mark.parametrize("protocol", ["jk", SEPLOS, "seplos-rs485"])
async def test_a_factory_reset_follows_a_backup_of_what_the_pack_holds_now(rig, protocol):
    sim, site = await start(rig, protocol)
    if protocol == "jk":
        sim.stored[0xB1] = bytes([33])
    else:
        sim.block = with_changes(sim.block, {row(protocol, "low_soc_warning"): 33})
    await site.set("factory_reset", True, confirm="pack")
    [backup] = await site.store.transact(partial(backups.newest_first, device="pack"))
    assert (backup.settings["low_soc_warning"], len(backup.settings) > 40) == (33, True)


@pytest.mark.parametrize("protocol", ["jk", "seplos-rs485"])
async def test_a_factory_reset_is_not_sent_without_its_backup(rig, protocol):
    (rig.folder / "state").write_text("a file, where the folder should be")
    sim, site = await start(rig, protocol)
    assert "no backup" in (await site.set("factory_reset", True, confirm="pack")).error
    assert sim.written == []
    assert (await site.set("restart", True, confirm="pack")).status == "unconfirmed"


async def test_a_block_needs_its_backup_also_after_a_step_that_did_not(rig):
    (rig.folder / "state").write_text("a file, where the folder should be")
    _, site = await start(rig, SEPLOS)
    results = await site.send({"can_protocol": "GRWT", "low_soc_warning": 20})
    assert [result.status for result in results.values()] == ["ok", "refused"]


@pytest.mark.parametrize(
    ("name", "raw", "words"),
    [
        ("cell_overvoltage_protection", "3650", "2.3 to 3.75 V in steps of 0.001 for lfp cells."),
        ("cell_overvoltage_protection", 3650, "2.3 to 3.75 V"),
        ("cell_overvoltage_protection", "3,65", "3.75 V in steps of 0.001 for lfp cells; write a"),
        ("pack_overvoltage_protection", "58,4", "36.8 to 60 V in steps of 0.01 for 16 lfp cells;"),
        ("rated_capacity", "280,5", "not a comma"),
    ],
)
async def test_a_slip_in_a_number_is_told_what_this_pack_takes(rig, name, raw, words):
    _, site = await start(rig, SEPLOS, chemistry=None)
    assert words in (await site.set(name, raw)).error


async def test_a_read_only_setting_is_shown_and_never_written(rig, monkeypatch):
    family = protocols.family("jk")
    settings = tuple(replace(s, writable=s.name != "sleep_delay") for s in family.settings)
    monkeypatch.setattr("gateway.protocols.jk.family.FAMILY", replace(family, settings=settings))
    sim, site = await start(rig)
    battery = site.batteries["pack"]
    assert "sleep_delay is read-only" in (await site.set("sleep_delay", 30)).error
    assert (battery.settings["sleep_delay"], sim.written) == (10, [])
    assert "sleep_delay" not in [setting.name for setting in battery.controls]


@pytest.mark.parametrize(
    ("protocol", "name", "value", "words"),
    [
        ("jk-modbus", "cell_charge_voltage", 3.74, "below cell_overvoltage_protection"),
        ("jk-modbus", "cell_float_voltage", 3.6, "below cell_charge_voltage"),
        ("jk-modbus", "heater_stop_temperature", 100, "-40 to 45 °C"),
        ("pace", "cell_overvoltage_protection", 4.2, "3.75 V"),
        ("pace", "pack_overvoltage_protection", 62, "60 V for 16 lfp cells"),
        ("pace", "balancing_start_voltage", 3.74, "below cell_overvoltage_protection"),
        ("seplos-v3", "charge_voltage_limit", 59.9, "below pack_overvoltage_protection"),
        ("seplos-v3", "charge_current_limit", 900, "below charge_overcurrent_protection"),
        ("seplos-v3", "low_soc_release", 0, "below low_soc_release"),
    ],
)
async def test_bounds_and_order_hold_before_the_settings_have_been_read(
    rig, protocol, name, value, words
):
    sim = await rig.add("pack", protocol, "tcp", allow=["settings"], chemistry="lfp")
    sim.delay = 0.1
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("pack")
    result = await site.set(name, value)
    assert (result.status, result.reason, sim.written) == ("refused", "unsafe", [])
    assert words in result.error


async def test_a_pack_with_its_balancing_window_upside_down_can_still_be_written(rig):
    sim = simulator("seplos-v3")
    for name, celsius in ("balancing_min_temperature", 20), ("balancing_max_temperature", 10):
        setting = row("seplos-v3", name)
        sim.stored[setting.at] = encode_setting(setting, celsius)
    _, site = await start(rig, "seplos-v3", sim)
    assert (await site.set("balancing_min_temperature", 15)).status == "ok"


async def test_a_switch_for_several_limits_could_cut_the_gateways_power_by_any(rig):
    _, site = await start(rig, "pace", simulator("pace", temperature=70), powers_gateway=True)
    switch = partial(site.set, "cell_overtemperature_protection_enabled")
    assert (await switch(False, confirm="pack")).status == "ok"
    assert "(discharge_overtemperature_protection at" in (await switch(True)).error


async def test_so_could_a_sleep_voltage_above_the_cells(rig):
    _, site = await start(rig, "pace", powers_gateway=True)
    assert "power at once (sleep_voltage" in (await site.set("sleep_voltage", 3.5)).error
    assert (await site.set("sleep_voltage", 3.0)).status == "ok"
