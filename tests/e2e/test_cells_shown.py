"""A finding on the pack's page, in Chromium, and in real Home Assistant."""

import pytest

from gateway.config import parse_config
from tests.support.cells import store_finding
from tests.support.home_assistant import IS_INSTALLED, HomeAssistant
from tests.support.ports import free_port
from tests.support.rig import simulator
from tests.web.browser import Browser

pytestmark = [pytest.mark.real_time, pytest.mark.timeout(400)]
PASSWORD = "a long enough password"


@pytest.fixture
async def rig(rig):
    await rig.add("pack", "jk", interval=1)
    await store_finding(parse_config(rig.config).gateway.state_file, "pack")
    return rig


async def test_the_page_shows_the_profile_and_resets_with_only_a_login(rig, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    rig.config["web"] = {"listen": address, "password": PASSWORD}
    await rig.start()
    browser = await rig.enter_async_context(Browser(tmp_path))
    await browser.start()
    await browser.open(f"http://{address}/")
    await browser.fill("Password", PASSWORD)
    await browser.press("Log in")
    await browser.shows("#attention", "Cell resistance risen")
    await browser.press("pack", "#attention")
    await browser.shows(".sections", "Cell 5 or its connection has had 0.50 mΩ more")
    await browser.press("Cells")
    await browser.shows(".resistances li.high", "Cell 5, risen")
    assert "+0.50 mΩ" in await browser.text(".resistances li.high")
    assert await browser.count(".resistances li") == 16
    await browser.shows(".ends", "cell 3 came first, at 2.800 V")
    assert await browser.violations() == []
    await browser.press("Learn anew")
    await browser.press("Discard the baseline")
    await browser.shows(".resistances", "Not enough load changes yet")
    assert await browser.complaints() == []


@pytest.mark.skipif(not IS_INSTALLED, reason="run tests/support/home_assistant/install")
async def test_home_assistant_has_a_flag_that_is_never_off_without_a_verdict(rig):
    await rig.add("new", "jk", sim=simulator("jk", fixed_current=5), interval=1)
    await rig.start()
    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.shows("pack", "cell_resistance_risen", "on")
    await home.shows("pack", "cell_resistance", "Risen: cell 5 by 0.50 mΩ")
    await home.shows("pack", "problem", "off")
    await home.shows("new", "cell_resistance", "Not enough load changes yet (0 of 72)")
    sensor, flag = (home.entity("pack", k) for k in ("cell_resistance", "cell_resistance_risen"))
    assert (sensor["category"], sensor["attributes"]["excess"][4]) == ("diagnostic", 0.5)
    assert flag["attributes"]["device_class"] == "problem"
    assert home.entity("new", "cell_resistance_risen") is None
    await rig.command("pack", "reset_cells", True)
    await home.shows("pack", "cell_resistance_risen", "unknown")
    assert home.latest["problems"] == []
