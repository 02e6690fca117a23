"""The collector against real InfluxDB and VictoriaMetrics, and the manual's queries."""

import time
from base64 import b64encode

import pytest

from tests.docs.manual import examples
from tests.fleet.messages import event, milliseconds, state
from tests.support.databases import InfluxDb, VictoriaMetrics

DAY, HOUR = 86400, 3600
# By the id in the topic: as it is stored.
ODD_IDS = {
    name: name for name in ["a b", "a,b=c", 'say "hi"', "Süd ☀", "a\\b", "007", "true", "<b>"]
} | {"end\\": "end%5C", "a\\,b": "a%5C,b", "x voltage=0 1": "x voltage=0 1"}
UNUSABLE = [
    b"",
    b"\xff\xfe",
    b"[" * 20_000,
    b"null",
    b'{"time": "2026-01-01T00:00:00Z", "soc": NaN}',
    {"voltage": 1},
    {"time": "2026-01-01T00:00:00Z"},
    state(time="2026-01-01T00:00:00"),
    state(time="9999-01-01T00:00:00Z"),
    state(age=-30 * DAY),
    state(voltage="53.2"),
    state(voltage=True),
    state(voltage=10**400),
    state(cell_voltages={"1": 3}),
    state(alarms="none"),
    state(padding="x" * 1_000_000),
]


async def start_collector(rig, url, *options, **more):
    collector = rig.spawn("fleet", "--mqtt", rig.broker.url, "--influx", url, *options, **more)
    await collector.logs("connected to the broker")
    return collector


@pytest.mark.parametrize("kind", [InfluxDb, VictoriaMetrics])
async def test_what_is_stored_and_the_manuals_queries(rig, kind):
    await rig.start_broker()
    database = await rig.enter_async_context(kind(rig.folder))
    await check_queries_find_nothing(database)
    joint = "&" if "?" in database.write_url else "?"
    collector = await start_collector(rig, f"{database.write_url}{joint}precision=s")
    await check_queries(rig.inbox, database)
    await check_fields(rig.inbox, database)
    await check_odd_and_unusable(rig.inbox, database)
    assert await collector.stop() == 0
    assert f"passed_over={len(UNUSABLE) + 1} " in collector.log
    assert "refused=0" in collector.log
    assert "passed over a state message of the site broken" in collector.log


def queries(database):
    language = "sql" if isinstance(database, InfluxDb) else "promql"
    return {each.label: each.text for each in examples(language, "fleet.md")}


async def check_queries_find_nothing(database):
    assert [await database.query(text) for text in queries(database).values()] == [[], [], []]


async def check_queries(inbox, database):
    now = time.time()
    midnight = now // DAY * DAY
    # From before yesterday until today, with a reset at the fourth.
    times = [midnight - DAY - 1, *(midnight - n * HOUR for n in (23, 12, 6, 1)), midnight + 0.001]
    counters = {
        "mill/a": [100, 101, 104, 0, 2, 50],
        "mill/b": [7, 7, 8, 8, 8.5, 9],
        "mill/rack": [0, 10, 20, 30, 40, 50],
        "mill/a_bank": [0, 10, 20, 30, 40, 50],
        "quay/a": [5, 6, 7, 8, 9, 10],
    }
    banks = {
        "mill/rack": {"extra": {"missing_members": []}},
        "mill/a_bank": {"cell_voltages": None},
    }
    for pack, values in counters.items():
        for at, kwh in zip(times, values, strict=True):
            reading = state(at=at, energy_in=kwh, voltage=None, **banks.get(pack, {}))
            await inbox.publish(f"bms/{pack}/backfill", reading)
    recent = {"mill/a": (60, 0.2), "mill/b": (60, 0.03), "quay/a": (2 * HOUR, 0.1)}
    for pack, (age, spread) in (recent | {"barn/a": (3 * DAY, 0.9)}).items():
        await inbox.publish(f"bms/{pack}/state", state(age, cell_delta=spread))
    await inbox.publish("bms/mill/rack/state", state(60, cell_delta=0.5, **banks["mill/rack"]))
    await database.holds("voltage", lambda found: len(found) == 5)

    found = {name: await database.query(text) for name, text in queries(database).items()}
    assert {row["site"]: row["value"] for row in found["energy"]} == {"mill": 7.5, "quay": 4}
    spreads = {f"{row['site']}/{row['device']}": row["value"] for row in found["spreads"]}
    assert spreads == {pack: spread for pack, (_, spread) in recent.items()}
    assert sorted(row["site"] for row in found["silent"]) == ["barn", "quay"]


async def check_fields(inbox, database):
    extra = {"heater_enabled": True, "word": "text", "a b": 1, "list": [1], "limit": 100}
    reading = state(alarms=["a", "b"], extra=extra, cycles=42, of_a_later_release="x")
    at = milliseconds(reading)
    for kind in "state", "backfill", "state":
        await inbox.publish(f"bms/fields/shed/{kind}", reading)
    await inbox.publish("bms/fields/shed/state", state(at=at / 1000 + 1, cycles=42.5, soh=99))
    for name in "cell_overvoltage", "line\nbreak, x=1":
        await inbox.publish("bms/fields/shed/event", event(name, at / 1000))
    events = await database.holds("raised", lambda found: len(found) == 2)
    assert events == [("fields", "shed", at, 1)] * 2

    wanted = {"voltage": [53.2], "cycles": [42], "cell_16": [3.33], "alarms": [2], "warnings": [0]}
    wanted |= {"charge_enabled": [1], "discharge_enabled": [0], "soh": [], "status": []}
    wanted |= {"temperature_2": [], "temperature_3": [22]}
    wanted |= {"extra_heater_enabled": [1], "extra_limit": [100], "extra_word": []}
    for field, values in wanted.items():
        samples = await database.samples(field)
        assert [each[3] for each in samples if each[:3] == ("fields", "shed", at)] == values, field


async def check_odd_and_unusable(inbox, database):
    for payload in UNUSABLE:
        await inbox.publish("bms/broken/shed/state", payload)
    await inbox.publish("bms//shed/state", state(rated_capacity=1))
    for name in ODD_IDS:
        await inbox.publish(f"bms/{name}/{name}/state", state(rated_capacity=280))
    found = await database.holds("rated_capacity", lambda found: len(found) >= len(ODD_IDS))
    assert [each[:2] for each in found] == sorted((name, name) for name in ODD_IDS.values())


async def test_a_wrong_token_or_url_loses_nothing_and_a_refused_line_holds_up_nothing(rig):
    await rig.start_broker()
    limits = {"auth-enabled": True, "max-body-size": 2000}
    database = await rig.enter_async_context(InfluxDb(rig.folder, **limits))
    await database.query("CREATE USER writer WITH PASSWORD 'right-secret' WITH ALL PRIVILEGES")
    database.login = {"Authorization": f"Basic {b64encode(b'writer:right-secret').decode()}"}
    (token := rig.folder / "token").write_text("writer:right-secret\r\n")
    session, right = ("--client-id", "one"), ("--influx-token-file", token)

    wrong = {"BMS_INFLUX_TOKEN": "writer:wrong-secret"}
    collectors = [await start_collector(rig, database.write_url, *session, env=wrong)]
    readings = [state(age) for age in range(20)]
    too_long = state(30, cell_voltages=[3.3] * 500)
    for reading in [*readings[:7], state(10 * DAY), too_long, *readings[7:]]:
        await rig.inbox.publish("bms/alpha/shed/backfill", reading)
    await collectors[-1].logs("check the token")
    await collectors[-1].stop()

    collectors.append(await start_collector(rig, f"{database.origin}/write", *session, *right))
    await collectors[-1].logs("status 400")
    await collectors[-1].stop()

    collectors.append(await start_collector(rig, database.write_url, *session, *right))
    await collectors[-1].logs("that the database or bucket exists")
    await database.query("CREATE DATABASE bms WITH DURATION 7d")
    found = await database.holds("voltage", lambda found: len(found) >= len(readings))
    assert [at for _, _, at, _ in found] == sorted(map(milliseconds, readings))
    await collectors[-1].stop()
    assert "stored=20 refused=2" in collectors[-1].log
    assert [each for each in collectors if "secret" in each.log] == []
