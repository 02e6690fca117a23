from types import SimpleNamespace

from gateway.model import Alarm, Reading
from gateway.model.battery import Battery
from gateway.runtime.readings.bank import Bank, combine
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

BIG = Reading(
    voltage=53.0,
    current=-20,
    soc=90,
    remaining_capacity=270,
    full_capacity=300,
    rated_capacity=300,
    cell_voltages=[3.30, 3.35],
    charge_enabled=False,
    alarms=[Alarm.CELL_OVERVOLTAGE],
)
SMALL = Reading(
    voltage=53.2,
    current=5.5,
    soc=50,
    rated_capacity=100,
    cell_voltages=[3.31, 3.28],
    alarms=[Alarm.LOW_SOC],
)


def test_sums_weights_and_extremes():
    bank = combine({"big": BIG, "small": SMALL}, [])
    assert (bank.voltage, bank.current, bank.power, bank.soc) == (53.1, -14.5, -767.4, 80)
    assert (bank.cell_min, bank.cell_min_number, bank.extra["cell_min_pack"]) == (3.28, 2, "small")
    assert (bank.cell_max, bank.cell_max_number, bank.extra["cell_max_pack"]) == (3.35, 2, "big")
    assert bank.alarms == ["cell_overvoltage", "low_soc"]


def test_what_one_member_does_not_report_has_no_total():
    bank = combine({"big": BIG, "small": SMALL}, [])
    assert (bank.rated_capacity, bank.remaining_capacity, bank.charge_enabled) == (400, None, None)


def test_a_missing_member_makes_the_sums_null():
    bank = combine({"big": BIG}, ["small"])
    assert [bank.current, bank.power, bank.soc, bank.full_capacity, bank.status] == [None] * 5
    assert (bank.voltage, bank.extra["missing_members"]) == (53, ["small"])


def test_a_member_without_a_capacity_is_weighted_by_its_remaining_charge():
    daly = Reading(soc=50, remaining_capacity=50)
    bank = combine({"big": BIG, "daly": daly}, [])
    assert (bank.soc, bank.full_capacity) == (80, None)
    assert combine({"big": BIG, "bare": Reading(soc=50)}, []).soc is None


def test_a_member_keeps_its_weight_as_it_runs_empty():
    published = []
    big, daly, whole = (
        SimpleNamespace(battery=Battery(name, name, "", 10), banks=[]) for name in ("a", "b", "all")
    )
    whole.publish = lambda reading, _: published.append(reading.soc)
    Bank(whole, [big, daly])
    big.battery.online = daly.battery.online = True
    for soc, remaining in (50, 50), (1, 1.4), (0, 0):
        big.battery.reading = BIG
        daly.battery.reading = Reading(soc=soc, remaining_capacity=remaining)
        for member in big, daly:
            member.banks[0](member.battery)
    assert published == [80, 67.8, 67.5]


async def test_a_mixed_bank_through_the_loss_of_its_members(rig):
    jk = await rig.add("a", "jk", sim=simulator("jk", fixed_current=10), stale_after=2)
    bwbm = await rig.add("b", "bwbm", sim=simulator("bwbm", fixed_current=-4), stale_after=2)
    rig.config["banks"] = {"all": {"members": ["a", "b"]}}
    jk.alarm_bits = 1 << 3
    site = await RunningSite.start(rig)
    bank = site.batteries["all"]
    assert (await site.more_readings("all", 2)).current == 6

    jk.silent = True
    await until(lambda: bank.reading.extra["missing_members"] == ["a"])
    assert (bank.online, bank.reading.current) == (True, None)
    assert [event for event in site.events if event[0] == "all"] == [
        ("all", "raised", "discharge_undervoltage")
    ]
    bwbm.silent = True
    await until(lambda: not bank.online)
    jk.silent = bwbm.silent = False
    await until(lambda: bank.online and bank.reading.current == 6)

    whole = [reading for reading in site.readings["all"] if not reading.is_partial]
    assert {reading.current for reading in whole} == {6}
    assert len(whole) <= min(len(site.readings["a"]), len(site.readings["b"]))
    assert "is a bank" in (await site.set("charge", False, device_id="all")).error


async def test_an_alarm_does_not_wait_for_a_slower_member(rig):
    jk = await rig.add("a", "jk")
    await rig.add("b", "bwbm", interval=3600)
    rig.config["banks"] = {"all": {"members": ["a", "b"]}}
    site = await RunningSite.start(rig)
    jk.alarm_bits = 1 << 3
    await until(lambda: ("all", "raised", "discharge_undervoltage") in site.events)
