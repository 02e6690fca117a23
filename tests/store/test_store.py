import json
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from gateway.config import Config, devices_file
from gateway.config.additions import combine
from gateway.errors import StoreError, UsageError
from gateway.runtime.cells.record import CellRecord
from gateway.store import Store, backups, cells, counters, incidents, outbox, packs, schema
from gateway.store.outbox import Queue, QueuedMessage


@pytest.fixture
async def store(tmp_path):
    store = Store(tmp_path / "home.sqlite3")
    yield store
    await store.close()


async def filled(path, rows=0):
    store = Store(path)
    await store.transact(partial(counters.save, counters={"pack": (1500.5, 20.0)}))
    await store.transact(partial(backups.add, device="pack", protocol="jk", settings={"n": 1}))
    await store.transact(partial(outbox.add, queue=Queue.READINGS, messages=messages(rows)))
    await store.close()
    return path.read_bytes()


def messages(count):
    return [
        QueuedMessage("pack/backfill", json.dumps({"n": n, "pad": hex(7 ** (n % 200))}).encode())
        for n in range(count)
    ]


async def test_a_file_of_format_1_opens_whole(store):
    with closing(sqlite3.connect(store.path)) as database:
        database.executescript(Path(__file__).with_name("format-1.sql").read_text())
    assert await store.transact(counters.load) == {"house": (123456.5, 98765.25)}
    [backup] = await store.transact(partial(backups.newest_first, device="house"))
    assert (backup.protocol, backup.settings) == ("jk", {"cell_overvoltage_protection": 3.6})
    for queue, topic, key in (
        (Queue.READINGS, "house/backfill", "cell_voltages"),
        (Queue.NOTICES, "house/event", "level"),
    ):
        [message] = (
            await store.transact(partial(outbox.oldest, queue=queue, after=0, most=9))
        ).values()
        assert message.topic == topic
        assert key in json.loads(message.payload)


async def test_a_file_of_format_2_opens_whole(store):
    with closing(sqlite3.connect(store.path)) as database:
        database.executescript(Path(__file__).with_name("format-2.sql").read_text())
    assert await store.transact(counters.load) == {"house": (0, pytest.approx(12.960974))}
    assert await store.transact(counters.load_resets) == {"house": 1}
    pack = (await store.transact(packs.load))["house"].identity
    assert (pack.model, pack.cell_count) == ("JK_B2A24S20P", 4)
    [backup] = await store.transact(partial(backups.newest_first, device="house"))
    assert (backup.identity.model, backup.identity.chemistry) == (pack.model, "lfp")
    assert backup.settings["cell_overvoltage_protection"] == 3.6
    assert CellRecord.from_json((await store.transact(cells.load))["house"]).resistances.steps == 1
    incident = await store.transact(partial(incidents.get, device="house", number=1))
    assert (incident.name, incident.readings[0].current) == ("cell_undervoltage", -50)
    waiting = {}
    for queue in Queue:
        rows = await store.transact(partial(outbox.oldest, queue=queue, after=0, most=9))
        waiting |= {topic: json.loads(payload) for topic, payload in rows.values()}
    assert waiting.keys() == {"house/event", "house/incident", "house/backfill"}
    assert waiting["house/incident"] == incident.as_payload()
    assert store.files_set_aside == 0


def test_a_devices_file_of_format_1_opens_whole():
    added = devices_file.read(Path(__file__).with_name("devices-format-1.toml"))
    config, problems = combine(Config(web={"allow": ["switches"]}), added)
    assert problems == {}
    assert (config.devices["shed"].allow, config.banks["all"].members) == (["switches"], ["shed"])


async def test_a_migration_keeps_the_data_and_a_failed_one_changes_nothing(store):
    await filled(store.path)
    with closing(sqlite3.connect(store.path)) as database:
        with pytest.raises(sqlite3.OperationalError):
            schema.migrate(database, [*schema.MIGRATIONS, "DROP TABLE counters; nonsense"])
        database.rollback()
        schema.migrate(database, [*schema.MIGRATIONS, "ALTER TABLE counters ADD note TEXT"])
        assert database.execute("PRAGMA user_version").fetchone() == (len(schema.MIGRATIONS) + 1,)
        assert counters.load(database) == {"pack": (1500.5, 20)}


async def test_a_file_from_a_newer_release_is_refused_and_left_untouched(store):
    await filled(store.path)
    with closing(sqlite3.connect(store.path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = store.path.read_bytes()
    with pytest.raises(UsageError, match="newer release"):
        await store.open()
    assert [path.read_bytes() for path in store.path.parent.iterdir()] == [before]


@pytest.mark.parametrize(
    ("damage", "rescued"),
    [
        (lambda good: b"not a database" * 300, {}),
        (lambda good: good[: len(good) // 2], {"pack": (1500.5, 20)}),
        (lambda good: good[:81920] + b"\xff" * (len(good) - 81920), {"pack": (1500.5, 20)}),
    ],
    ids=["overwritten", "cut short", "rotten"],
)
async def test_a_damaged_file_is_set_aside_and_what_can_be_read_is_rescued(store, damage, rescued):
    damaged = damage(await filled(store.path, rows=2000))
    store.path.write_bytes(damaged)
    count = await store.transact(outbox.count)
    rows = await store.transact(partial(outbox.oldest, queue=Queue.READINGS, after=0, most=2000))
    whole = {n: message for n, message in rows.items() if message}  # a cut page loses some rows
    assert whole.items() <= dict(enumerate(messages(2000), 1)).items()
    assert (50 < len(whole) <= count < 2000) == bool(rescued)
    assert await store.transact(counters.load) == rescued
    assert len(await store.transact(partial(backups.newest_first, device="pack"))) == len(rescued)
    assert [path.read_bytes() for path in store.path.parent.glob("*.damaged-*")] == [damaged]


async def test_a_full_disk_is_reported_and_is_no_damage(store):
    def overfill(database):
        database.execute("PRAGMA max_page_count = 10")
        outbox.add(database, Queue.READINGS, messages(2000))

    with pytest.raises(StoreError, match="full"):
        await store.transact(overfill)
    await store.transact(counters.load)
    assert "full" in store.error
    await store.transact(partial(counters.save, counters={"pack": (1.0, 1.0)}))
    assert (store.error, list(store.path.parent.iterdir())) == (None, [store.path])


async def test_a_counter_is_never_saved_lower(store):
    for totals in (5.0, 1.0), (3.0, 2.0):
        await store.transact(partial(counters.save, counters={"pack": totals}))
    assert await store.transact(counters.load) == {"pack": (5, 2)}


async def test_the_oldest_readings_go_first_and_the_file_shrinks(store):
    await store.transact(partial(outbox.add, queue=Queue.NOTICES, messages=messages(5)))
    await store.transact(partial(outbox.add, queue=Queue.READINGS, messages=messages(5000)))
    await store.transact(partial(outbox.trim, max_bytes=200_000))

    kept = await store.transact(partial(outbox.oldest, queue=Queue.READINGS, after=0, most=5000))
    assert list(kept.values()) == messages(5000)[-len(kept) :]
    assert await store.transact(outbox.count) == 5 + len(kept)
    assert 180_000 < store.path.stat().st_size <= 200_000
    await store.transact(partial(outbox.remove, queue=Queue.READINGS, through=max(kept), most=5000))
    await store.transact(outbox.shrink_file)
    assert store.path.stat().st_size < 50_000


@pytest.mark.parametrize(
    "rot", ["payload = substr(payload, 1, 12)", "topic = CAST(x'70FF' AS TEXT)"]
)
async def test_a_rotten_row_is_never_delivered(store, rot):
    await store.transact(partial(outbox.add, queue=Queue.READINGS, messages=messages(2)))
    await store.transact(lambda db: db.execute(f"UPDATE readings SET {rot} WHERE id = 1").rowcount)
    rows = await store.transact(partial(outbox.oldest, queue=Queue.READINGS, after=0, most=9))
    assert list(rows.values()) == [None, messages(2)[1]]


async def test_backups_are_bounded_per_device_and_not_repeated(store):
    await store.transact(partial(backups.add, device="other", protocol="jk", settings={"n": 0}))
    for number in [*range(30), 29, 29]:
        await store.transact(
            partial(backups.add, device="pack", protocol="jk", settings={"n": number})
        )
    kept = await store.transact(partial(backups.newest_first, device="pack"))
    assert [backup.settings["n"] for backup in kept] == list(range(29, 9, -1))
    assert len(await store.transact(partial(backups.newest_first, device="other"))) == 1
