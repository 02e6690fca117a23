"""Writes, from a command to a simulated BMS and back."""

import asyncio
from datetime import datetime, timedelta
from functools import partial

import pytest

from gateway.model.command import Command, Query
from gateway.model.setting import Proof
from gateway.protocols.base.simulator import Writes
from gateway.protocols.seplos.parameters import decode_parameters, with_changes
from gateway.runtime.commands.queue import MAX_WAITING
from gateway.store import backups
from tests.support.links import row
from tests.support.rig import EVERYTHING, simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

A_SETTING = {
    "jk": ("cell_overvoltage_protection", 3.62),
    "seplos-ble": ("cell_overvoltage_protection", 3.62),
    "seplos-rs485": ("cell_overvoltage_protection", 3.62),
    "topbms": ("cell_overvoltage_protection", 3.62),
    "bwbm": ("full_capacity", 301.5),
}


async def start(rig, protocol="jk", sim=None, **keys):
    keys = {"allow": EVERYTHING, "chemistry": "lfp"} | keys
    link = "pty" if protocol == "topbms" else "tcp"
    sim = await rig.add("pack", protocol, link, sim=sim, **{k: v for k, v in keys.items() if v})
    return sim, await RunningSite.start(rig)


@pytest.mark.parametrize("protocol", A_SETTING)
@pytest.mark.parametrize(
    ("writes", "status"),
    [
        (Writes.OBEY, "ok"),
        (Writes.REFUSE, "failed"),
        (Writes.IGNORE, "failed"),
        (Writes.LATE, "ok"),
        (Writes.DROP_LINK, "unconfirmed"),
    ],
)
async def test_each_kind_of_board_gets_the_right_status(rig, protocol, writes, status):
    sim, site = await start(rig, protocol)
    name, value = A_SETTING[protocol]
    before, sim.writes = site.batteries["pack"].settings[name], writes
    result = await site.set(name, value)

    held = {"ok": value, "failed": before, "unconfirmed": None}[status]
    assert (result.status, result.requested, result.value) == (status, value, held)
    assert (result.error is None) == (status == "ok")
    assert site.batteries["pack"].settings[name] == (held or before)
    assert (
        len(set(sim.written)) == len(sim.written) == 1 + (protocol == "jk" and status == "failed")
    )
    await site.more_readings("pack")


@pytest.mark.parametrize("protocol", A_SETTING)
async def test_a_value_that_is_held_already_is_not_written(rig, protocol):
    sim, site = await start(rig, protocol)
    name, _ = A_SETTING[protocol]
    result = await site.set(name, site.batteries["pack"].settings[name])
    assert (result.status, sim.written) == ("ok", [])


@pytest.mark.parametrize("protocol", ["jk", "seplos-ble", "topbms"])
async def test_every_stored_setting_can_be_written_and_read_back(rig, protocol):
    _, site = await start(rig, protocol, interval=2)
    held = site.batteries["pack"].settings
    rows = [row(protocol, name) for name in held if name not in {"rs485_protocol", "cell_count"}]

    def other(each):
        value, kind = held[each.name], each.kind
        if isinstance(value, bool):
            return not value
        if isinstance(value, str):
            return (
                next(n for n in kind.names.values() if n != value)
                if hasattr(kind, "names")
                else "2502"
            )
        if each.moves:
            return round(value) + 5
        is_at_an_end = value <= kind.low or each.name == "box_overtemperature_protection"
        step = (
            0 if value >= kind.high and is_at_an_end else kind.step if is_at_an_end else -kind.step
        )
        return round(value + (-step if "port_over" in each.name and step > 0 else step), 3)

    wanted = {each.name: other(each) for each in rows if each.proof is Proof.VALUE}
    site.site.submit("pack", Command(wanted, confirm="pack"))
    await until(lambda: len(site.results) == len(wanted), timeout=120)
    assert {r.command: r.error for r in site.results if r.status != "ok"} == {}
    assert {name: site.batteries["pack"].settings[name] for name in wanted} == pytest.approx(
        wanted, abs=0.3
    )


@pytest.mark.parametrize(
    ("keys", "name", "value", "words"),
    [
        ({"allow": None}, "charge", "OFF", "read-only"),
        ({"allow": ["switches"]}, "sleep_delay", 20, '"settings"'),
        ({"allow": ["settings"]}, "charge", "OFF", '"switches"'),
        ({"allow": ["settings"]}, "restart", True, 'add "maintenance"'),
        ({}, "restart", True, '"confirm": "pack"'),
        ({}, "cell_overvoltage_protecton", 3.6, "did you mean cell_overvoltage_protection?"),
        ({}, "password", "x", "no setting"),
        ({}, "charge", "maybe", "ON or OFF"),
        ({}, "cell_overvoltage_protection", True, "a number"),
        ({}, "cell_overvoltage_protection", "nan", "a number"),
        ({}, "cell_overvoltage_protection", 3.6005, "steps of 0.001"),
        ({}, "cell_overvoltage_protection", 3.8, "2.3 to 3.75 V"),
        ({}, "pack_overvoltage_protection", 60.1, "36.8 to 60 V for 16 lfp cells"),
        ({"chemistry": None}, "cell_overvoltage_protection", 3.62, "Set chemistry"),
        ({}, "cell_overvoltage_release", 3.6, "must be below cell_overvoltage_protection"),
        ({}, "cell_undervoltage_protection", 2.95, "must be below cell_undervoltage_release"),
        ({}, "low_soc_warning", 81, "0 to 80"),
        ({}, "charge_undertemperature_protection", -1, "below 0 °C is maintenance"),
        ({}, "discharge_overtemperature_protection", 66, "above 65 °C is maintenance"),
        ({}, "charge_overcurrent_protection", 50, "is maintenance"),
        ({"powers_gateway": True}, "discharge", "OFF", "powers the gateway"),
        ({"powers_gateway": True}, "pack_undervoltage_protection", 55, "cuts the gateway's power"),
        ({}, "device_id", "a  b", "spaces single"),
    ],
)
async def test_what_is_refused_is_never_sent(rig, keys, name, value, words):
    sim, site = await start(rig, **keys)
    result = await site.set(name, value)
    assert (result.status, result.value, sim.written) == ("refused", None, [])
    assert words in result.error


async def test_a_hazard_is_written_once_it_is_confirmed_with_the_right_id(rig):
    _, site = await start(rig, powers_gateway=True)
    assert (await site.set("discharge", "off", confirm="other")).status == "refused"
    assert (await site.set("discharge", "off", confirm="pack")).value is False
    assert (await site.set("discharge", " on ")).value is True


async def test_odd_values_block_no_other_write(rig):
    sim = simulator("jk")
    sim.stored[0x91] = (4400).to_bytes(2)  # a release above its protection, and beyond LFP
    _, site = await start(rig, sim=sim)
    results = await site.send(
        {"cell_undervoltage_protection": 2.7, "cell_overvoltage_release": 4.4}
    )
    assert [result.status for result in results.values()] == ["ok", "ok"]


async def test_several_are_written_in_an_order_that_is_valid_at_every_step(rig):
    sim, site = await start(rig)
    lower = {"cell_overvoltage_protection": 3.4, "cell_overvoltage_release": 3.3}
    higher = {"cell_overvoltage_release": 3.6, "cell_overvoltage_protection": 3.7}
    for values in lower, higher:
        assert {result.status for result in (await site.send(values)).values()} == {"ok"}
    assert [frame[11] for frame in sim.written] == [0x91, 0x90, 0x90, 0x91]


async def test_several_are_checked_together_and_stop_at_the_first_failure(rig):
    sim, site = await start(rig)
    results = await site.send({"sleep_delay": 20, "cell_overvoltage_protection": 4.2})
    assert ([result.status for result in results.values()], sim.written) == (["refused"] * 2, [])
    sim.writes = Writes.IGNORE
    results = await site.send({"sleep_delay": 20, "low_soc_warning": 10})
    assert [result.status for result in results.values()] == ["failed", "refused"]
    assert {frame[11] for frame in sim.written} == {0xB0}


async def test_jk_tries_form_b_only_after_form_a_changed_nothing_and_never_for_a_restart(rig):
    sim, site = await start(rig)
    sim.takes_form_a = False
    assert (await site.set("charge", False)).status == "ok"
    assert (await site.set("restart", True, confirm="pack")).status == "unconfirmed"
    assert [(frame[10], frame[11]) for frame in sim.written] == [(0, 0xAB), (2, 0xAB), (0, 0xBB)]


async def test_a_jk_switch_is_judged_by_its_position_not_by_a_protection(rig):
    sim, site = await start(rig)
    sim.alarm_bits = 1 << 2
    assert (await site.set("charge", False)).status == "ok"
    assert (await site.set("charge", True)).status == "ok"
    assert (await site.more_readings("pack")).charge_enabled is False


async def test_a_seplos_block_is_read_afresh_and_backed_up(rig):
    sim, site = await start(rig, "seplos-ble", chemistry=None)
    await until(lambda: site.batteries["pack"].info)
    by_the_app = sim.block = with_changes(sim.block, {row("seplos-ble", "low_soc_warning"): 33})
    values = {"cell_overvoltage_protection": 3.6, "static_balancing_enabled": False}
    assert {result.status for result in (await site.send(values)).values()} == {"ok"}

    assert len(sim.written) == 1
    assert decode_parameters(sim.block) == decode_parameters(by_the_app) | values
    [backup] = await site.store.transact(partial(backups.newest_first, device="pack"))
    assert backup.settings == decode_parameters(by_the_app)


async def test_a_seplos_block_is_not_written_without_its_markers_or_its_backup(rig):
    (rig.folder / "state").write_text("a file, where the folder should be")
    sim, site = await start(rig, "seplos-ble")
    assert "no backup" in (await site.set("low_soc_warning", 20)).error
    sim.block = sim.block[:122] + b"\x1c" + sim.block[123:]
    assert "not a parameter block" in (await site.set("low_soc_warning", 20)).error
    assert sim.written == []


async def test_disabling_a_protection_is_maintenance_and_enabling_it_is_not(rig):
    _, site = await start(rig, "seplos-ble")
    name = "cell_overvoltage_protection_enabled"
    assert (await site.set(name, False)).status == "refused"
    assert (await site.set(name, False, confirm="pack")).status == "ok"
    assert (await site.set(name, True)).status == "ok"


async def test_what_real_seplos_boards_refuse_fails(rig):
    _, site = await start(rig, "seplos-rs485")
    result = await site.set("discharge", False)
    assert (result.status, result.value) == ("failed", True)
    assert "04H" in result.error
    assert (await site.set("heater", True)).status == "ok"
    assert (await site.set("restart", True, confirm="pack")).status == "unconfirmed"


@pytest.mark.parametrize("protocol", ["seplos-rs485", "bwbm"])
async def test_the_clock(rig, protocol):
    sim, site = await start(rig, protocol)
    result = await site.set("clock", "2031-05-06T07:08:09")
    assert (result.status, result.value[:16]) == ("ok", "2031-05-06T07:08")
    assert site.batteries["pack"].settings["clock"] == result.value
    sim.writes = Writes.IGNORE
    assert (await site.set("clock", "now")).status == "failed"


async def test_a_bwbm_switch_leaves_the_other_as_it_is(rig):
    sim, site = await start(rig, "bwbm")
    assert (await site.set("discharge", "OFF")).value is False
    assert (await site.set("charge", "OFF")).value is False
    assert (await site.set("charge", "ON")).value is True
    reading = await site.more_readings("pack")
    assert (reading.charge_enabled, reading.discharge_enabled) == (True, False)
    assert [frame[5:7].hex() for frame in sim.written] == ["8080", "4040", "4000"]


async def test_a_switch_that_a_protection_has_opened(rig):
    sim, site = await start(rig, "bwbm")
    sim.held_open, sim.alarm_bits = 0x40, 1 << 12
    await site.more_readings("pack", 2)
    assert (await site.set("charge", "ON")).status == "failed"
    assert (await site.set("charge", "OFF")).status == "unconfirmed"
    assert sim.switched_off == 0x40


@pytest.mark.parametrize("protocol", ["seplos-ble", "seplos-rs485"])
async def test_an_open_seplos_switch_is_confirmed_only_without_an_alarm(rig, protocol):
    sim = simulator(protocol)
    sim.takes_switch_commands = sim.is_v16 = True
    sim.pack.charge_on = False
    _, site = await start(rig, protocol, sim)
    assert (await site.set("charge", "OFF")).status == "ok"
    sim.events = bytes([0, 2]) + bytes(6)
    assert (await site.set("charge", "OFF")).status == "unconfirmed"


async def test_the_topbms_channel_is_sent_only_to_change_it(rig):
    sim, site = await start(rig, "topbms")
    channel = partial(site.set, "channel", confirm="pack")
    statuses = [(await channel(value)).status for value in (True, False, False, True)]
    assert (statuses, len(sim.written)) == (["ok", "ok", "unconfirmed", "ok"], 2)

    sim.channel_on_value = 2
    assert (await channel(False)).status == "failed"
    assert (sim.pack.discharge_on, len(sim.written)) == (True, 3)


async def test_topbms_commands_that_store_nothing(rig):
    sim, site = await start(rig, "topbms", simulator("topbms", fixed_current=30))
    for name in "clear_used_capacity", "clear_lifetime_discharge", "clear_protection_log":
        assert (await site.set(name, "PRESS", confirm="pack")).status == "ok"
    assert (await site.set("balancing", False)).status == "ok"
    sim.pack.fixed_current = 0
    assert (await site.set("balancing", True)).status == "unconfirmed"


async def test_an_offline_device_refuses_and_keeps_nothing_for_later(rig):
    sim, site = await start(rig, stale_after=1)
    sim.silent = True
    await until(lambda: not site.batteries["pack"].online)
    assert "offline" in (await site.set("charge", False)).error
    sim.silent = False
    await site.more_readings("pack", 3)
    assert sim.written == []


async def test_a_flood_is_bounded_answered_once_each_and_starves_no_poll(rig):
    _, site = await start(rig)
    polls = len(site.readings["pack"])
    for number in range(100):
        site.site.submit("pack", Command({"sleep_delay": 100 + number}, number))
    await until(lambda: len(site.results) == 100)

    assert sorted(result.id for result in site.results) == list(range(100))
    assert sum(result.status == "ok" for result in site.results) == MAX_WAITING
    assert len(site.readings["pack"]) - polls >= MAX_WAITING - 1


async def test_stopping_answers_the_write_under_way_and_those_that_wait(rig):
    sim, site = await start(rig, "seplos-ble")
    sim.writes = Writes.LATE
    for value in 20, 21:
        site.site.submit("pack", Command({"low_soc_warning": value}))
    await until(lambda: sim.written)
    await site.stop()
    assert [result.status for result in site.results] == ["unconfirmed", "refused"]


async def test_queries_need_no_allow_and_read_afresh(rig):
    sim, site = await start(rig, "seplos-ble", allow=None)
    sim.can_protocol, sim.slaves = 1, 3
    assert (await site.ask(Query.SETTINGS)).status == (await site.ask(Query.INFO)).status == "ok"
    battery = site.batteries["pack"]
    assert (battery.settings["can_protocol"], battery.info.extra["slave_count"]) == ("PN_GDLT", 3)


@pytest.mark.parametrize("protocol", ["seplos-rs485", "bwbm"])
async def test_polls_go_on_during_a_history(rig, protocol):
    sim, site = await start(rig, protocol, interval=0.05)
    sim.records, polls = 8, len(site.readings["pack"])
    result = await site.ask(Query.HISTORY)
    assert (result.status, result.value) == ("ok", 8)
    assert [record.time.hour for record in site.records] == list(range(8))
    assert len(site.readings["pack"]) >= polls + 6


async def test_a_family_with_no_history_says_so(rig):
    _, site = await start(rig)
    assert (await site.ask(Query.HISTORY)).status == "refused"


async def test_a_bug_in_a_write_still_gives_a_result(rig, monkeypatch):
    _, site = await start(rig)

    async def broken(*_):
        await asyncio.sleep(0)
        raise ZeroDivisionError

    with monkeypatch.context() as patch:
        patch.setattr("gateway.protocols.jk.driver.JkDriver.write", broken)
        assert (await site.set("charge", False)).status == "unconfirmed"
    assert (await site.set("charge", False)).status == "ok"


async def test_a_topbms_is_judged_by_a_broadcast_from_after_the_command(rig):
    sim, site = await start(rig, "topbms", interval=5)
    await site.ask(Query.SETTINGS)
    sim.stored[0x05] = 370
    assert (await site.set("cell_overvoltage_protection", 3.6)).status == "ok"
    assert sim.stored[0x05] == 360
    sim.pack.charge_on = sim.pack.discharge_on = False
    assert (await site.set("channel", False, confirm="pack")).status == "unconfirmed"
    assert len(sim.written) == 1


async def test_a_block_that_is_declined_has_failed_even_if_it_shows(rig, monkeypatch):
    sim, site = await start(rig, "seplos-ble")
    write = sim._write
    monkeypatch.setattr(sim, "_write", lambda *request: write(*request) and (0xE2, b""))
    result = await site.set("balancing", False)
    assert (result.status, result.value, "until it restarts" in result.error) == (
        "failed",
        False,
        True,
    )


async def test_a_protection_since_the_last_poll_is_seen(rig):
    sim, site = await start(rig, "bwbm", interval=60)
    sim.held_open, sim.alarm_bits, sim.writes = 0x40, 1 << 12, Writes.IGNORE
    assert (await site.set("charge", "OFF")).status == "unconfirmed"


async def test_a_write_does_not_wait_for_a_history(rig):
    sim, site = await start(rig, "bwbm")
    sim.records = 4000
    site.site.submit("pack", Command({Query.HISTORY: None}, "long", query=Query.HISTORY))
    await until(lambda: site.records)
    assert (await site.set("discharge", "OFF")).status == "ok"
    assert len(site.results) == 1


async def test_a_write_that_has_waited_too_long_is_refused(rig, monkeypatch):
    monkeypatch.setattr("gateway.runtime.commands.queue.QUEUE_TIMEOUT", 2)
    sim, site = await start(rig, "seplos-ble")
    sim.writes = Writes.LATE
    first, second = await asyncio.gather(*(site.set("low_soc_warning", n) for n in (20, 21)))
    assert (first.status, second.status, len(sim.written)) == ("ok", "refused", 1)


async def test_a_cell_count_goes_before_the_limits_that_were_meant_for_it(rig):
    sim, site = await start(rig)
    values = {"pack_overvoltage_protection": 54, "cell_count": 15}
    sim.writes = Writes.IGNORE
    await site.send(values, confirm="pack")
    assert {frame[11] for frame in sim.written} == {0xA9}
    sim.writes = Writes.OBEY
    assert {r.status for r in (await site.send(values, confirm="pack")).values()} == {"ok"}


async def test_settings_are_read_again_soon_after_an_unconfirmed_write(rig, monkeypatch):
    sim, site = await start(rig, "seplos-rs485")
    answer_to = sim._answer_to
    with monkeypatch.context() as patch:
        patch.setattr(
            sim,
            "_answer_to",
            lambda frame, raw: None if sim.written and frame[3] == 0x47 else answer_to(frame, raw),
        )
        assert (await site.set("low_soc_warning", 20)).status == "unconfirmed"
    await until(lambda: site.batteries["pack"].settings["low_soc_warning"] == 20)


async def test_a_stored_charge_blocks_no_smaller_capacity(rig):
    _, site = await start(rig, "seplos-ble")
    assert (await site.set("remaining_capacity", 281)).status == "refused"
    assert (await site.set("rated_capacity", 90)).status == "ok"


async def test_a_clock_that_is_a_little_fast_does_not_pass_for_set(rig):
    sim, site = await start(rig, "bwbm")
    await site.set("clock", (datetime.now() + timedelta(seconds=25)).isoformat())
    sim.writes = Writes.IGNORE
    assert (await site.set("clock", "now")).status == "failed"


async def test_a_slow_jk_confirms_a_write(rig):
    sim = simulator("jk")
    sim.delay = 1.5
    _, site = await start(rig, sim=sim)
    assert (await site.set("charge", False)).status == "ok"
