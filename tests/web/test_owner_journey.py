"""From a newly installed app to a changed setting, in Home Assistant's frame and with no shell."""

import pytest
import tomli_w

from gateway import protocols
from tests.app.supervisor import Supervisor, broker_at
from tests.support.bluez import Bluez
from tests.support.home_assistant import IS_INSTALLED, HomeAssistant
from tests.support.ingress import PEER, Ingress
from tests.support.rig import simulator
from tests.web.browser import PLAIN_HOST

pytestmark = pytest.mark.timeout(600)

LIMIT = "cell_overvoltage_protection"
PHONE_WIDTH = 360


async def start_app(supervisor):
    """With the owner's one option. The broker's address comes from the Supervisor."""
    app = await supervisor.start_app(
        {"BMS_WEB__INGRESS_PEER": PEER}, allow=["switches", "settings"]
    )
    await app.logs("the status page is at")


async def install_app(rig):
    """Gives the Bluetooth pack in range, and the Supervisor. A wired pack waits on `adapter`."""
    board = simulator("jk-ble", fixed_current=-12.5)
    rig.bluez = Bluez()
    radio = await rig.host([board], "ble")
    rig.bluez.add(protocols.family("jk-ble").gatt, radio.port, name="JK_B2A24S20P")
    wire = await rig.host([simulator("jk", fixed_current=20)], name="adapter")
    await rig.start_broker()
    supervisor = await rig.enter_async_context(Supervisor(rig, broker_at(rig.broker.port)))
    # Unlike a USB adapter, a pty is not listed by the system.
    listed = {"web": {"extra_ports": [str(wire.link)]}}
    (supervisor.folder / "gateway.toml").write_text(tomli_w.dumps(listed))
    return board, supervisor


@pytest.mark.parametrize("on_a_phone", [False, True], ids=["mouse", "phone-and-keyboard"])
async def test_an_owner_adds_two_packs_and_changes_a_setting(rig, browser, on_a_phone):
    async def is_usable():
        """axe-core is slow, and the other tests of the page run it at a desktop's width."""
        if on_a_phone:
            assert await browser.violations() == []
            assert await browser.evaluate("document.documentElement.scrollWidth") == PHONE_WIDTH

    board, supervisor = await install_app(rig)
    await start_app(supervisor)
    ingress = await rig.enter_async_context(Ingress(supervisor.page_port))
    await ingress.start()
    browser.uses_keyboard = on_a_phone
    await browser.resize(PHONE_WIDTH if on_a_phone else 1280, 740, phone=on_a_phone)
    await browser.open(f"http://{PLAIN_HOST}:{ingress.port}/")
    await browser.enter_frame()
    await browser.shows("main", "No battery yet")
    await is_usable()

    await browser.press("Add a battery", "main")
    await browser.control("Scan JK_B2A24S20P")
    await is_usable()
    await browser.press("Scan JK_B2A24S20P")
    await browser.shows(".preview .current", "12.5 A")
    await browser.fill("Name", "Boat")
    await browser.press("Allow changes to the BMS")
    await browser.press("Settings")
    await browser.fill("Cell chemistry", "LFP")
    assert await browser.count("[value=maintenance]") == 0
    await is_usable()
    await browser.press("Add")
    await browser.shows(".pack .current", "12.5 A")

    await browser.press("Add a battery")
    await browser.press("Scan adapter")
    await browser.shows("dialog", "May the gateway transmit?")
    await is_usable()
    await browser.press("Listen, then ask")
    await browser.shows(".step", "baud")
    await browser.shows(".preview .current", "20.0 A", patience=90)
    await browser.fill("Name", "Shed")
    await browser.press("Add")
    await browser.shows(".pack .current", "20.0 A")
    await is_usable()
    if IS_INSTALLED and not on_a_phone:
        async with HomeAssistant(rig) as home:
            await home.shows("boat", "current", "-12.5")
            await home.shows("shed", "current", "20.0")

    await browser.press("Overview")
    await browser.press("Boat", "#batteries")
    await browser.press("Settings")
    await browser.fill("Cell overvoltage protection", "3.6")
    await is_usable()
    await browser.submit()
    await browser.shows("dialog tbody", "3.65 V\t3.6 V")
    await is_usable()
    assert board.board.get(LIMIT) == 3.65
    await browser.press("Write to the BMS")
    await browser.shows("dialog tbody", "Verified")
    assert board.board.get(LIMIT) == 3.6
    await browser.press("Close")
    heard = rig.inbox.payloads("bms/home/boat/availability")
    assert "offline" not in heard[heard.index("online") :], heard
    assert (await browser.complaints(), ingress.strays) == ([], [])

    assert await rig.gateway.stop() == 0
    await browser.shows("#silence", "does not answer")
    await start_app(supervisor)
    await browser.shows("#summary", "2 of 2 packs online")
    await browser.press("Backups")
    await browser.press("Restore backup 1")  # with the new token, and no reload
    await browser.shows("dialog tbody", "3.6 V\t3.65 V")
    await browser.press("Cancel")
    await browser.press("Overview")
    await browser.shows("[data-id=shed] h2", "Shed")
    await is_usable()
