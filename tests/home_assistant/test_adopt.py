"""Two adapters that swap names over a reboot, as a broker and real Home Assistant see it."""

import pytest

from tests.support.home_assistant import IS_INSTALLED, HomeAssistant
from tests.support.rig import ROOT, simulator

pytestmark = [
    pytest.mark.skipif(not IS_INSTALLED, reason="run tests/support/home_assistant/install"),
    pytest.mark.timeout(400),
]


async def test_swapped_packs_take_no_write_until_the_button_adopts_them(rig):
    house = await rig.add("house", "jk")
    shed = await rig.add("shed", "jk", sim=simulator("jk", cell_count=8), allow=["switches"])
    await rig.add("rack", "pylontech")
    await (await rig.start()).stop()

    devices = rig.config["devices"]
    devices["house"]["serial"], devices["shed"]["serial"] = (
        devices["shed"]["serial"],
        devices["house"]["serial"],
    )
    devices["house"]["allow"] = ["switches"]  # so its button is new, and no reading declares it
    refused = rig.inbox.next(f"{ROOT}/house/info", lambda info: not info["adopted"])
    await rig.start(wait=False)
    assert (await refused)["cell_count"] == 16
    result = await rig.command("house", "discharge", False)
    assert (result["status"], "the pack of shed answers" in result["error"]) == ("refused", True)

    home = await rig.enter_async_context(HomeAssistant(rig))
    await home.until(
        lambda: home.state("house", "adopt") == home.state("shed", "adopt") == "unknown"
    )
    assert (home.state("house", "voltage"), home.entity("rack", "adopt")) == ("unavailable", None)
    await home.call("button.press", "house", "adopt")
    await home.until(lambda: home.state("house", "cell_8") not in {"unavailable", "unknown"})
    assert rig.inbox.last(f"{ROOT}/house/info")["adopted"] is True
    assert house.written == shed.written == []

    rig.hosts["shed"].unplug()
    await home.shows("house", "adopt", "unavailable")
    assert home.latest["problems"] == []
