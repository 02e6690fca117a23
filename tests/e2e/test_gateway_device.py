"""What the gateway tells Home Assistant about itself."""

from tests.support.relay import Relay
from tests.support.rig import ROOT

HEALTH, CONFIG = f"{ROOT}/_gateway/ha/health", "homeassistant/device/bms__home/config"


async def test_a_waiting_buffer_shows_until_it_has_drained_and_nothing_expires(rig):
    await rig.start_broker()
    relay = await rig.enter_async_context(Relay(rig.broker.port))
    rig.config |= {"mqtt": {"url": relay.url}, "buffer": {"interval": 0}}
    await rig.add("pack", "jk", interval=10)
    relay.cut()
    await (await rig.start(wait=False)).logs("online device=pack")
    relay.restore()
    assert (await rig.inbox.first(HEALTH))["buffered"] > 0
    await rig.inbox.next(HEALTH, lambda health: health["buffered"] == 0, timeout=6)

    components = rig.inbox.last(CONFIG)["components"]
    await rig.inbox.next(f"{ROOT}/status", timeout=components["status"]["off_delay"] / 2)
    await rig.inbox.next(HEALTH, timeout=components["buffered"]["expire_after"] / 2)
