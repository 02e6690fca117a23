"""The gateway with its defaults, mppsolar and a bare loop each read a 16-cell JK pack on a pty.

They run at the same time into one Mosquitto. Each one's CPU time after a warm-up is divided by
the readings that a subscriber got from it meanwhile.
"""

import asyncio
from statistics import linear_regression

from bench.programs import command_for
from bench.support import mppsolar
from bench.support.stage import Stage
from bench.support.table import at_most, report
from bench.support.usage import Window, resident_mib
from tests.support.rig import ROOT, simulator

WARM_UP = 8
FLOOR_TOPIC = "floor/state"


async def run(folder, quick):
    mppsolar.install()
    async with Stage(folder) as stage:
        await stage.add("pack", "jk")
        subscriber = await stage.subscribe()
        ours = await stage.launch()
        peer_host = await stage.host([simulator("jk")], name="peer")
        floor_host = await stage.host([simulator("jk")], name="floor")
        peer = mppsolar.start(stage, peer_host.link)
        floor = stage.spawn(
            floor_host.link, stage.broker.port, FLOOR_TOPIC, command=command_for("bare_loop")
        )
        topics = {ours: f"{ROOT}/pack/state", peer: mppsolar.TOPIC, floor: FLOOR_TOPIC}
        inboxes = {process: await stage.listen(topic) for process, topic in topics.items()}
        for process, inbox in inboxes.items():
            await inbox.first(topics[process], explain=lambda process=process: process.log)
        await asyncio.sleep(WARM_UP)

        for inbox in inboxes.values():
            inbox.heard.clear()
        with Window(*topics) as window:
            await asyncio.sleep(10 if quick else 120)  # two saves and two rounds of slow sensors
        counts = {each: _count_readings(inboxes[each].payloads(topics[each])) for each in topics}
        cost = {each: 1000 * window.cpu[each] / counts[each] for each in topics}

        names = {ours: "bms-gateway", peer: f"mppsolar {mppsolar.VERSION}", floor: "the bare loop"}
        for each, name in names.items():
            yield report(f"CPU per reading, {name}", cost[each], "ms", f"{counts[each]} readings")
        yield at_most("CPU per reading, ours to the peer's", cost[ours] / cost[peer], 0.4)
        yield report("CPU per reading, the bare loop's to the peer's", cost[floor] / cost[peer])
        yield at_most("Resident memory, one serial pack", resident_mib(ours), 50, "MiB")
        for each in peer, floor:
            yield report(f"Resident memory, {names[each]}", resident_mib(each), "MiB")
        times = window.within(subscriber.read_at("pack"))
        period = linear_regression(range(len(times)), times).slope
        measure = "Beat: mean period off the interval of 1 s"
        yield at_most(measure, 100 * abs(period - 1), 0.1, "%", f"{period:.5f} s")


def _count_readings(payloads):
    """mppsolar publishes its errors on the same topic, so only a last cell's voltage counts."""
    voltages = [p.get("voltage_cell16") or p.get("cell_voltages", [0])[-1] for p in payloads]
    plausible = [voltage for voltage in voltages if 3 < voltage < 3.6]
    if len(set(plausible)) < 2:
        raise RuntimeError(f"no moving cell voltages were published, but {payloads[-1:]}")
    return len(plausible)
