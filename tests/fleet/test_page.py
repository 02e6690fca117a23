"""The fleet's page in a real Chromium."""

import aiohttp

from tests.fleet.messages import announce, state
from tests.support.ports import free_port
from tests.support.process import run
from tests.web.browser import Browser

MARKUP = "<img src=x onerror=alert(1)>"


async def type_filter(browser, words):
    await browser.evaluate(
        "(e => (e.value = arguments[0], e.dispatchEvent(new Event('input'))))"
        "(document.getElementById('filter'))",
        words,
    )


async def test_the_page(rig):
    await rig.start_broker()
    listen = f"127.0.0.1:{free_port()}"
    server = rig.spawn("fleet", "--mqtt", rig.broker.url, "--listen", listen)
    await announce(rig.inbox, "many", *(f"p{number:03}" for number in range(120)))
    await server.logs("connected to the broker")
    readings = {
        "mill": state(alarms=["cell_overvoltage", MARKUP]),
        "barn": state(),
        MARKUP: state(cell_delta=0.096),
        "quay": state(),
    }
    for site, reading in readings.items():
        await announce(rig.inbox, site, "shed")
        await rig.inbox.publish(f"bms/{site}/shed/state", reading)
    await rig.inbox.publish("bms/barn/status", "offline")
    await rig.inbox.publish("bms/quay/shed/cells", {"risen": [{"cell": 7, "by": 0.42}]})

    browser = await rig.enter_async_context(Browser(rig.folder))
    await browser.start()
    await browser.open(f"http://{listen}/")
    await browser.shows("#packs tr:nth-child(3)", "cell 7 resistance up 0.42 mΩ")
    rows = [await browser.text(f"#packs tr:nth-child({number})") for number in (1, 2, 4)]
    assert f"alarm cell_overvoltage, {MARKUP}\t61 %\t53.20 V\t\N{MINUS SIGN}532 W" in rows[0]
    assert "offline site offline\t(61 %)\t(53.20 V)" in rows[1]
    assert rows[2].startswith(MARKUP)
    assert (await browser.count("#packs tr"), await browser.count("img")) == (100, 0)
    assert await browser.text("#size") == "5 sites, 124 packs"

    await browser.evaluate("document.getElementById('next').click()")
    await browser.shows("#page", "Page 2 of 2")
    assert await browser.count("#packs tr") == 24
    await type_filter(browser, "SHED")
    await browser.shows("#matches", "4 found")
    for width in 1200, 360:
        await browser.resize(width, 700)
        assert await browser.violations() == []
        assert await browser.evaluate("document.documentElement.scrollWidth") <= width
    assert await browser.evaluate("location.search") == "?filter=SHED"
    assert await browser.complaints() == []

    async with aiohttp.ClientSession(f"http://{listen}") as http:
        assert (await http.get("/healthz")).status == 200
        assert (await http.post("/fleet.json")).status == 405
        assert (await http.get("/fleet.json?page=last")).status == 400
        second = await run("fleet", "--mqtt", rig.broker.url, "--listen", listen)
        assert (second.status, "already in use" in second.stderr) == (1, True)

        assert await browser.count("#packs tr:not(.old)") == 3
        await server.stop()
        await browser.shows("#troubles", "nothing on this page is live")
        assert await browser.count("#packs tr:not(.old)") == 0
        assert "(61 %)" in await browser.text("#packs tr")

        rig.broker.stop()
        rig.spawn("fleet", "--mqtt", rig.broker.url, "--listen", listen)
        await browser.shows("#troubles", "is it running")
        assert (await http.get("/healthz")).status == 503
