"""Bytes per 16-cell JK pack per day, at the defaults and with settings for a metered link.

A relay counts what passes the gateway's socket in both directions, so TCP/IP headers and TLS come
on top. The count runs for a whole number of every period involved, and is scaled to a day.
"""

import asyncio

from bench.support.background import side_by_side
from bench.support.byte_counter import ByteCounter
from bench.support.stage import Stage
from bench.support.table import report
from bench.support.usage import Window

WARM_UP = 8
LONGEST_PERIOD = 120
_METERED = {"devices": {"interval": 60}, "mqtt": {"heartbeat": LONGEST_PERIOD}}
DEFAULTS = {}
PROFILES = [
    DEFAULTS,
    _METERED | {"homeassistant": {"interval": 60, "detail_interval": LONGEST_PERIOD}},
    _METERED | {"homeassistant": {"enabled": False}},
]


async def run(folder, quick):
    profiles, seconds = ([DEFAULTS], 10) if quick else (PROFILES, LONGEST_PERIOD)
    cases = [(profile, packs) for profile in profiles for packs in (1, 16)]
    rows = await side_by_side(
        _measure(folder / str(number), *case, seconds) for number, case in enumerate(cases)
    )
    for row in rows:
        yield row


async def _measure(folder, profile, packs, seconds):
    async with Stage(folder) as stage:
        ids = await stage.add_tcp_packs(packs, **profile.get("devices", {}))
        subscriber = await stage.subscribe()
        counter = await stage.enter_async_context(ByteCounter(stage.broker.port))
        stage.config["mqtt"] = {"url": counter.url} | profile.get("mqtt", {})
        stage.config["homeassistant"] = profile.get("homeassistant", {})
        gateway = await stage.launch()
        await asyncio.sleep(WARM_UP)
        before = dict(counter.bytes)
        with Window(gateway) as window:
            await asyncio.sleep(seconds)
        to_mb_a_day = 86400 / window.seconds / packs / 1e6
        up, down = ((counter.bytes[way] - before[way]) * to_mb_a_day for way in ("up", "down"))

    if counter.connections != 1 or not all(window.within(subscriber.read_at(each)) for each in ids):
        raise RuntimeError(f"the gateway was not steadily at work\n{gateway.log}")
    among = "a lone pack" if packs == 1 else f"per pack of {packs}"
    start = sum(before.values()) / packs / 1000
    detail = f"{down * 1000:.1f} kB of it inbound; {start:.0f} kB more in the first {WARM_UP} s"
    return report(f"Traffic a day, {among}, {_in_words(profile)}", up + down, "MB", detail)


def _in_words(profile):
    keys = [
        f"`{table}.{key} = {str(value).lower()}`".replace("devices.", "devices.*.")
        for table, values in profile.items()
        for key, value in values.items()
    ]
    return ", ".join(keys) or "defaults"
