import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from gateway.model.identity import PackIdentity
from gateway.store import Store, backups, counters, packs
from gateway.store.packs import RememberedPack

HOUSE = RememberedPack(PackIdentity("jk", cell_count=16), PackIdentity("jk", cell_count=15))
SHED = RememberedPack(PackIdentity("bwbm", serial_number="B7", model="Größe 'S'"))
TABLES_OF_FORMAT_1 = "counters", "backups", "readings", "notices"


@pytest.fixture
async def store(tmp_path):
    store = Store(tmp_path / "home.sqlite3")
    yield store
    await store.close()


def write_format_1(path):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("format-1.sql").read_text())
        return rows(database)


def rows(database):
    return {t: database.execute(f"SELECT * FROM {t}").fetchall() for t in TABLES_OF_FORMAT_1}


def break_table(path, table):
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        page, size = database.execute(query, (table,)).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


async def test_format_1_keeps_every_row_and_gains_no_pack_and_no_identity(store):
    before = write_format_1(store.path)
    before["backups"] = [(*row, None) for row in before["backups"]]
    assert await store.transact(rows) == before
    assert await store.transact(packs.load) == {}
    await store.transact(partial(packs.save, device="house", pack=HOUSE))
    assert await store.transact(packs.load) == {"house": HOUSE}


async def test_a_device_has_one_pack(store):
    for device, pack in ("house", SHED), ("shed", SHED), ("house", HOUSE):
        await store.transact(partial(packs.save, device=device, pack=pack))
    assert await store.transact(packs.load) == {"house": HOUSE, "shed": SHED}


async def test_the_packs_are_rescued_from_a_damaged_file(store):
    writer = Store(store.path)
    await writer.transact(partial(packs.save, device="shed", pack=SHED))
    await writer.close()
    break_table(store.path, "counters")
    assert await store.transact(counters.load) == {}
    assert (store.files_set_aside, await store.transact(packs.load)) == (1, {"shed": SHED})


async def test_the_backups_are_rescued_from_a_file_too_damaged_to_migrate(store):
    write_format_1(store.path)
    store.path.write_bytes(store.path.read_bytes()[:-4096])
    [backup] = await store.transact(partial(backups.newest_first, device="house"))
    assert (store.files_set_aside, backup.settings) == (1, {"cell_overvoltage_protection": 3.6})


@pytest.mark.parametrize(
    "rot", ["", "[]", '{"model": "x"}', '{"protocol": "jk", "cell_count": "16"}', b"\xff", 7]
)
async def test_a_rotten_record_is_no_record(store, rot):
    await store.transact(partial(packs.save, device="house", pack=HOUSE))
    await store.transact(lambda db: db.execute("UPDATE packs SET identity = ?", (rot,)).rowcount)
    assert await store.transact(packs.load) == {}
