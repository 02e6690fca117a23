"""Bytes per 16-cell JK pack per day, at the defaults, for a metered link, and on an uplink.

A relay counts what passes the gateway's socket in both directions, so TCP/IP headers and TLS come
on top. The count runs for a whole number of every period involved, and is scaled to a day.
"""

import asyncio
from typing import NamedTuple

from bench.support.background import side_by_side
from bench.support.byte_counter import ByteCounter
from bench.support.stage import Stage
from bench.support.subscriber import Subscriber
from bench.support.table import at_most, report
from bench.support.usage import Window
from tests.support.mosquitto import Mosquitto

WARM_UP = 20
"""Longer than the repeats for Home Assistant, which end 15 s after discovery."""
LONGEST_PERIOD = 120
UPLINK_PERIOD = 60
UPLINK_TARGET_MB = 1.5
MANY = 16
_METERED = {"devices": {"interval": 60}, "mqtt": {"heartbeat": LONGEST_PERIOD}}
DEFAULTS = {}
PROFILES = [
    DEFAULTS,
    _METERED | {"homeassistant": {"interval": 60, "detail_interval": LONGEST_PERIOD}},
    _METERED | {"homeassistant": {"enabled": False}},
]


async def run(folder, quick):
    profiles, seconds = ([DEFAULTS], 10) if quick else (PROFILES, LONGEST_PERIOD)
    cases = [(profile, packs) for profile in profiles for packs in (1, MANY)]
    measurements = [
        _measure(folder / str(number), *case, seconds) for number, case in enumerate(cases)
    ]
    uplink_seconds = UPLINK_PERIOD if quick else LONGEST_PERIOD
    measurements += [
        _measure_uplink(folder / f"uplink{packs}", packs, uplink_seconds) for packs in (1, MANY)
    ]
    rows = await side_by_side(measurements)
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
        # A slow pack's details may go out one reading after they are due. The count must hold both.
        warm_up = WARM_UP + profile.get("devices", {}).get("interval", 0)
        count = await _count(gateway, counter, packs, seconds, warm_up)

    if not all(count.window.within(subscriber.read_at(each)) for each in ids):
        raise RuntimeError(f"the gateway was not steadily at work\n{gateway.log}")
    measure = f"Traffic a day, {_among(packs)}, {_in_words(profile)}"
    return report(measure, count.mb_a_day, "MB", count.detail)


async def _measure_uplink(folder, packs, seconds):
    """All at its defaults. The figure counts only if the packs were still read each second."""
    async with Stage(folder) as stage:
        ids = await stage.add_tcp_packs(packs)
        subscriber = await stage.subscribe()
        central = await stage.enter_async_context(Mosquitto(folder))
        uplink = await stage.enter_async_context(Subscriber(central.port))
        counter = await stage.enter_async_context(ByteCounter(central.port))
        stage.config["uplink"] = {"url": counter.url}
        gateway = await stage.launch()
        count = await _count(gateway, counter, packs, seconds)

    for each in ids:
        sent = count.window.within(uplink.read_at(each))
        read = count.window.within(subscriber.read_at(each))
        if len(sent) < seconds // UPLINK_PERIOD or len(read) < seconds - 2:
            raise RuntimeError(f"{each} had {len(read)} readings, {len(sent)} sent\n{gateway.log}")
    measure = f"Uplink traffic a day, {_among(packs)}, defaults"
    if packs == MANY:
        return at_most(measure, count.mb_a_day, UPLINK_TARGET_MB, "MB", count.detail)
    return report(measure, count.mb_a_day, "MB", count.detail)


class Count(NamedTuple):
    mb_a_day: float
    detail: str
    window: Window


async def _count(gateway, counter, packs, seconds, warm_up=WARM_UP):
    await asyncio.sleep(warm_up)
    before = dict(counter.bytes)
    with Window(gateway) as window:
        await asyncio.sleep(seconds)
    if counter.connections != 1:
        raise RuntimeError(f"the gateway made {counter.connections} connections\n{gateway.log}")
    to_mb_a_day = 86400 / window.seconds / packs / 1e6
    up, down = ((counter.bytes[way] - before[way]) * to_mb_a_day for way in ("up", "down"))
    start = sum(before.values()) / packs / 1000
    detail = f"{down * 1000:.1f} kB of it inbound; {start:.0f} kB more in the first {warm_up} s"
    return Count(up + down, detail, window)


def _among(packs):
    return "a lone pack" if packs == 1 else f"per pack of {packs}"


def _in_words(profile):
    keys = [
        f"`{table}.{key} = {str(value).lower()}`".replace("devices.", "devices.*.")
        for table, values in profile.items()
        for key, value in values.items()
    ]
    return ", ".join(keys) or "defaults"
