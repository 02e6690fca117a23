"""The pages behind the login, in Chromium. Each test is one visit, to share the browser's start."""

import tomllib

import pytest

from gateway.protocols.base.simulator import Writes
from gateway.protocols.jk.records.simulator import SimulatedBoard
from tests.support.rig import EVERYTHING, ROOT, simulator
from tests.support.waiting import until
from tests.web.client import PASSWORD

pytestmark = pytest.mark.timeout(600)

LIMIT = "cell_overvoltage_protection"
MARKUP = '<img src=x onerror="window.ran = true">'


@pytest.fixture
def visit(rig, origin, web_config, browser):
    async def visit(address):
        await (await rig.start()).logs("the status page is at")
        await browser.resize(1280, 900)
        await browser.open(f"{origin}/#/{address}")
        await browser.fill("Password", PASSWORD)
        await browser.submit()
        await browser.shows("#summary", "Broker connected")

    return visit


async def script_errors(browser):
    return [each for each in await browser.complaints() if "Failed to load resource" not in each]


async def write(browser, outcome="Verified"):
    await browser.press("Write to the BMS")
    await browser.shows("dialog tbody", outcome)
    await browser.shows(".verdict .notice", ".")
    await browser.press("Close")


async def test_a_packs_page(rig, browser, visit):
    sim = await rig.add("boat", "jk", "ble", allow=EVERYTHING, chemistry="lfp", interval=1)
    await visit("pack/boat")
    await check_live_tab(browser, sim)
    await check_settings_tab(browser, sim)
    await check_backups_tab(browser, sim, rig.folder)
    await check_log_tab(browser, rig.folder)
    await check_device_tab(browser, sim, rig)
    assert await script_errors(browser) == []


async def check_live_tab(browser, sim):
    await browser.shows(".facts", "MOSFET temperature\n25.0 °C")
    await browser.shows(".facts", "Energy in")
    await browser.shows(".tiles li:nth-child(16)", "Cell 16\n3.")
    await browser.press("Charge", ".switches")
    await browser.shows("dialog tbody", "On\tOff")
    assert await browser.count("[name=charge][aria-checked=true]") == 1
    await write(browser)
    await browser.shows(".switches", "Charge Off")
    assert sim.board.get("charge") is False
    await browser.block("*/api/packs/boat")  # the readings still come, but not the switches
    await browser.shows(".switches", "Charge was Off")
    await browser.block()
    await browser.shows(".switches", "Charge Off")
    assert await browser.violations() == []


async def check_settings_tab(browser, sim):
    await browser.press("Settings")
    await browser.shows(f"[data-field={LIMIT}]", "Safe range for LFP: 2.3 to 3.75 V")
    await browser.fill("Find a setting", "overvoltage")
    await browser.fill("Cell overvoltage protection", "4.2")
    assert await browser.text("[data-field=sleep_voltage]") == ""
    await browser.press("Review")
    await browser.shows(f"[data-field={LIMIT}] .problem", "takes 2.3 to 3.75 V")
    assert await browser.evaluate("document.activeElement.name") == LIMIT
    assert await browser.violations() == []

    await browser.press("Discard")
    await browser.fill("Charge overcurrent protection", "90")
    await browser.press("Review")
    await browser.shows("dialog", "This is maintenance: Charge overcurrent protection.")
    await browser.fill("Type the device's id, boat, to go on", "shed")
    await browser.press("Write to the BMS")
    await browser.shows("dialog .problem", "Type boat")
    assert sim.board.get("charge_overcurrent_protection") == 100
    await browser.fill("Type the device's id, boat, to go on", "boat")
    await write(browser)
    assert sim.board.get("charge_overcurrent_protection") == 90


async def check_backups_tab(browser, sim, folder):
    await browser.press("Backups")
    await browser.save_downloads_in(folder)
    await browser.press("Export the settings")
    await until((file := folder / "boat-settings.toml").exists)
    text = file.read_text()
    assert tomllib.loads(text)[LIMIT] == 3.65

    file.write_text("no settings")
    await browser.fill("Settings file", str(file))
    await browser.press("Compare with the BMS")
    await browser.shows("[data-field=file] .problem", "boat-settings.toml")

    text = text.replace(f"{LIMIT} = 3.65", f"{LIMIT} = 3.6")
    (edited := folder / "edited.toml").write_text(text.replace("charge = false", "charge = true"))
    await browser.fill("Settings file", str(edited))
    await browser.press("Compare with the BMS")
    await browser.press("Charge")  # a switch is applied only on request
    await browser.shows("dialog tbody", "Off\tOn")
    await write(browser)
    assert (sim.board.get(LIMIT), sim.board.get("charge")) == (3.6, True)

    await browser.press("Restore backup 2")
    await browser.shows("dialog tbody", "3.6 V\t3.65 V")
    sim.writes = Writes.IGNORE
    await write(browser, "Failed")
    sim.writes = Writes.OBEY
    await browser.press("Restore backup 2")
    await write(browser)
    assert sim.board.get(LIMIT) == 3.65
    assert await browser.violations() == []


async def check_log_tab(browser, folder):
    await browser.press("Log")
    await browser.press("Read the log")
    await browser.press("Save as CSV")
    await until((file := folder / "boat-log.csv").exists)
    assert len(file.read_text().splitlines()) == await browser.count(".log tr") > 30
    assert await browser.violations() == []


async def check_device_tab(browser, sim, rig):
    await browser.press("Device")
    await browser.shows("main", "changed only there")
    await browser.press("Release")
    await browser.shows(".left", "Released for another")
    await until(lambda: not rig.hosts["boat"].clients)

    sim.pack.seed += 1  # which gives another serial number
    sim.board = SimulatedBoard(sim.pack, sim.board.layout)
    await browser.press("Reconnect now")
    await browser.shows(".unknown", "An unknown pack answers")
    assert await browser.violations() == []
    await browser.press("Adopt…")
    await browser.press("Adopt")
    await browser.shows("#toast", "Adopted a jk-ble pack")
    await rig.inbox.settles(f"{ROOT}/boat/availability", "online")
    assert await browser.text(".unknown") == ""


async def test_devices_and_banks_are_added_edited_and_removed(rig, browser, visit):
    await rig.add("house", "bwbm")
    converter = (await rig.host([simulator("jk", fixed_current=20)], "tcp")).device_keys["tcp"]
    (state := rig.folder / "state").mkdir()
    (state / "home.devices.toml").write_text("[devices")
    await visit("")
    await browser.shows("main", "set aside as home.devices.toml.damaged")

    await browser.press("Add a battery")
    await browser.fill("Host and port", "no port")
    await browser.press("Scan")
    await browser.shows("[data-field=tcp] .problem", "Host and port must be a host and a port")
    await browser.fill("Host and port", converter)
    await browser.press("Scan")
    await browser.press("Only listen")
    await browser.shows(".diagnosis", "answers only when it is asked")
    await browser.evaluate("document.querySelector('.drawing img').decode()")
    assert await browser.violations() == []

    await browser.press("Back")
    await browser.press("Enter the protocol and address by hand")
    await browser.fill("Name", MARKUP)
    await browser.fill("Id", "house")
    await browser.fill("Connected by", "Converter")
    await browser.fill("Protocol", "JK (jk)")
    await browser.fill("Host and port", converter)
    await browser.press("Test")
    await browser.shows(".preview .current", "20.0 A")
    await browser.press("Save")
    await browser.shows("[data-field=id] .problem", "is taken")
    assert await browser.violations() == []
    await browser.fill("Id", "shed")
    await browser.press("Save")
    await browser.shows(".pack h2", MARKUP)

    await browser.press("Devices")
    await browser.press("Add a bank")
    await browser.fill("Name", "Både")
    await browser.press("house")
    await browser.press(MARKUP)
    await browser.press("Save")
    await browser.shows(".pack .members", MARKUP)
    await rig.state("bade")

    await browser.press("Devices")
    await browser.press(f"Edit {MARKUP}")
    await browser.fill("Name", "Barn")
    await browser.fill("Id", "barn")
    await browser.press("Save")
    await browser.shows(".pack .current", "20.0 A")
    await rig.state("barn")

    await browser.press("Devices")
    await browser.press("Remove Barn")
    await browser.press("Remove")
    await browser.shows("dialog", "Take barn out of the bank bade first.")
    await browser.press("Cancel")
    assert await browser.violations() == []
    for name in "Både", "Barn":
        await browser.press(f"Remove {name}")
        await browser.press("Remove")
        await browser.shows("#toast", f"{name} was removed.")
    await browser.shows("#summary", "1 of 1 pack online")
    assert rig.has_stayed_online("house")
    assert (await browser.count("img[onerror]"), await script_errors(browser)) == (0, [])

    await browser.press("Log out")
    await browser.fill("Password", "wrong")
    await browser.submit()
    await browser.shows("#problem", "That is not the password.")
    assert await browser.violations() == []
