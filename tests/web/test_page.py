"""The page in Chromium."""

import os
import signal
import time

from gateway.model import Alarm, DeviceInfo, Reading
from gateway.model.battery import Battery
from tests.support.rig import simulator

MARKUP = '<img src=x onerror="window.ran = true">'
SHED = "[data-id=shed]"
BOX = "document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"


def give_reading(battery, **values):
    battery.reading, battery.read_at, battery.online = Reading(**values), time.monotonic(), True


async def test_it_follows_a_pack_and_asks_nobody_but_the_gateway(rig, origin, browser):
    sim = await rig.add("shed", "jk", sim=simulator("jk", fixed_current=-12.5, remaining=140))
    await rig.start()
    await browser.open(origin)
    await browser.shows(f"{SHED} .current", "12.5 A")
    assert await browser.text(f"{SHED} .soc") == "50 %"
    assert await browser.text(f"{SHED} .status") == "discharging"
    assert await browser.text(f"{SHED} .flags") == "No alarms"
    assert await browser.count(f"{SHED} rect") == 16

    sim.pack.fixed_current, sim.alarm_bits = 20, 1 << 11
    await browser.shows(f"{SHED} .current", "20.0 A")
    await browser.shows(f"{SHED} .flags", "Alarm: Cell undervoltage")
    await browser.shows("#summary", "1 pack in alarm")
    assert (await browser.evaluate(BOX, "path.watts"))["height"] > 0

    rig.broker.stop()
    await browser.shows("#summary", "No broker")
    requests = await browser.requests()
    assert requests.count(f"{origin}/") == 1
    assert [url for url in requests if not url.startswith(f"{origin}/")] == []
    assert await browser.complaints() == []


async def test_a_silent_pack_is_stale_and_missing_from_its_bank(rig, origin, browser):
    await rig.add("house", "bwbm")
    shed = await rig.add("shed", "jk", name="The shed", stale_after=2)
    rig.config["banks"] = {"all": {"members": ["house", "shed"]}}
    await rig.start()
    await browser.open(origin)
    await browser.shows("[data-id=all] .headline", "%")

    shed.silent = True
    await browser.shows(f"{SHED}.stale .age", "Stale")
    await browser.shows(f"{SHED} .notice", "did not answer")
    await browser.shows("[data-id=all] .notice", "Missing: The shed.")
    assert "%" not in await browser.text("[data-id=all] .headline")
    assert await browser.text("[data-id=all] .flags .chip") == "Alarms unknown"
    await browser.shows("[data-id=house] .age", "Live")

    shed.silent = False
    await browser.shows(f"{SHED}:not(.stale) .age", "Live")
    await browser.shows("[data-id=all] .headline", "%")


async def test_all_is_stale_while_the_gateway_hangs_or_is_gone(rig, origin, browser):
    await rig.add("shed", "jk")
    gateway = await rig.start()
    await browser.open(origin)
    await browser.shows(f"{SHED} .age", "Live")

    await browser.evaluate("(now => { Date.now = () => now() - 3600_000 })(Date.now)")  # set back
    os.kill(gateway.pid, signal.SIGSTOP)
    await browser.shows("#silence", "does not answer")
    assert "Stale" in await browser.text(f"{SHED}.stale .age")
    assert await browser.count("#summary .good, #links .good") == 0

    os.kill(gateway.pid, signal.SIGCONT)
    await browser.shows(f"{SHED} .age", "Live")
    assert await browser.text("#silence") == ""

    assert await gateway.stop() == 0
    await browser.shows(f"{SHED}.stale .age", "Stale")
    await rig.start()
    await browser.shows(f"{SHED} .age", "Live")


async def test_names_and_device_text_stay_text(served, origin, browser):
    shed = served.batteries["shed"]
    shed.name = shed.link = shed.health.last_error = served.broker.error = MARKUP
    shed.info = DeviceInfo(model=MARKUP)
    await browser.open(origin)
    for selector in f"{SHED} h2", f"{SHED} .model", f"{SHED} .notice", "#links .error":
        await browser.shows(selector, MARKUP)
    assert await browser.count("img[onerror]") == 0
    assert await browser.complaints() == []


async def test_192_cells_and_long_names_fit_a_phone(rig, origin, browser):
    await rig.add("rack", "topbms", sim=simulator("topbms", cell_count=192), name="Rack" * 30)
    await rig.add("shed", "jk")
    rig.config["banks"] = {"all": {"members": ["rack", "shed"]}}
    await rig.start()
    await browser.resize(320, 640, phone=True)
    await browser.open(origin)
    await browser.shows("[data-id=rack] .readout", "192 cells")
    assert await browser.count("[data-id=rack] rect") == 192
    assert await browser.evaluate("document.documentElement.scrollWidth") == 320
    last_bar = await browser.evaluate(BOX, "[data-id=rack] rect:last-child")
    assert last_bar["left"] < last_bar["right"] <= 320


async def test_cells_are_marked_and_can_be_pointed_at(served, origin, browser):
    give_reading(served.batteries["shed"], cell_voltages=[3.301, 3.25, 3.4, 3.302])
    await browser.resize(1000, 800)
    await browser.open(origin)
    await browser.shows(".key.low", "3.250 V · #2")
    await browser.shows(".key.high", "3.400 V · #3")
    low = await browser.evaluate(BOX, "rect.low:nth-child(2)")
    high = await browser.evaluate(BOX, "rect.high:nth-child(3)")
    assert 0 < low["height"] < high["height"]

    await browser.point_at(high["x"] + 5, high["y"] + 5)
    await browser.shows(".readout", "Cell 3: 3.400 V")


async def test_an_unknown_cell_leaves_a_gap_and_the_scale_alone(served, origin, browser):
    give_reading(shed := served.batteries["shed"], cell_voltages=[3.301, 3.3, 3.302])
    shed.reading.cell_voltages[1] = None
    await browser.open(origin)
    await browser.shows(".readout", "3 cells")
    await browser.shows(".bottom", "3.28 V")
    assert await browser.count("rect:nth-child(2)[height='0']") == 1
    assert await browser.complaints() == []


async def test_unknown_values_and_a_bank_that_appears_later(served, origin, browser):
    await browser.open(origin)
    await browser.shows(f"{SHED} .notice", "No reading yet")

    bank = served.batteries["shed_bank"] = Battery("shed_bank", "Shed bank", "jk", 10)
    give_reading(bank)
    give_reading(served.batteries["shed"], temperatures=[None, -3.0])
    await browser.shows("[data-id=shed_bank] .flags", "Alarms unknown")
    await browser.shows(f"{SHED} .temperature", "3 °C")
    page = await browser.text("body")
    assert [word for word in ("null", "undefined", "NaN") if word in page] == []

    give_reading(bank, alarms=[], warnings=[Alarm.LOW_SOC])
    await browser.shows("[data-id=shed_bank] .flags", "Warning: Low SOC")
    assert await browser.complaints() == []


async def test_trouble_comes_first_is_linked_and_is_announced(served, origin, browser):
    for name in "Barn", "Boat":
        pack = served.batteries[name.lower()] = Battery(name.lower(), name, "jk", 10, link="port")
        give_reading(pack, soc=50, alarms=[], warnings=[])
    give_reading(served.batteries["shed"], soc=80, power=100, alarms=[], warnings=[])
    await browser.resize(1280, 900)
    await browser.open(origin)
    await browser.shows("#batteries > :first-child h2", "shed")
    await browser.shows(f"{SHED} .axis.charge", "100 %")
    assert await browser.text("#attention") == await browser.text("#menu") == ""

    served.batteries["barn"].online = False
    give_reading(pack, soc=50, alarms=[Alarm.CELL_OVERVOLTAGE], cell_voltages=[3.3, 3.7])
    await browser.shows("#announcements[role=alert]", "Alarm on Boat: Cell overvoltage.")
    order = "[...document.querySelectorAll('#batteries > *')].map(card => card.dataset.id)"
    assert await browser.evaluate(order) == ["boat", "barn", "shed"]
    await browser.shows("#attention", "Barn\nOffline")
    assert await browser.violations() == []

    await browser.press("1 pack in alarm")
    await browser.shows(".pack .tiles .high", "Cell 2\n3.700 V\nhighest")
    assert "Settings" not in await browser.text(".pack .tabs")
    give_reading(pack, alarms=[])
    await browser.shows("#announcements", "Cleared on Boat: Cell overvoltage.")
    del served.batteries["boat"]
    await browser.shows("main", "There is no such battery.")
    assert await browser.complaints() == []


async def test_it_follows_the_colour_scheme(served, origin, browser):
    await browser.open(origin)
    brightness = {}
    for scheme in "light", "dark":
        await browser.prefer(scheme)
        colour = await browser.evaluate("getComputedStyle(document.body).backgroundColor")
        brightness[scheme] = int(colour.removeprefix("rgb(").partition(",")[0])
    assert brightness["dark"] < 128 < brightness["light"]
