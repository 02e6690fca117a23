"""Keeps the file open on a thread of its own, through whatever happens to the disk."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

from gateway.errors import StoreError, UsageError
from gateway.log import FaultLog, log
from gateway.store import rescue
from gateway.store.schema import NewerFormat, migrate

T = TypeVar("T")

# A missing table is a plain SQLITE_ERROR: the file is a database, but not one of ours.
_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}


class Store:
    """The state file. Transactions run on its own thread, so a slow disk delays no poll."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: str | None = None
        """Why nothing can be saved now."""
        self.on_trouble: list[Callable[[], None]] = []
        """Each is called when `error` changes."""
        self.files_set_aside = 0
        self._faults = FaultLog()
        self._thread = ThreadPoolExecutor(1, "store")
        self._database: sqlite3.Connection | None = None

    async def open(self) -> None:
        """Raises `UsageError` for a file of a newer release. Other trouble is tried again later."""
        with suppress(OSError):
            if not self.path.stat().st_size:
                log.warning(f"{self.path} is empty, so the energy counters start from 0")
        try:
            await self.transact(lambda _: None)
        except StoreError as error:
            if isinstance(error.__cause__, NewerFormat):
                raise UsageError(str(error)) from None

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` as one transaction, or raise `StoreError`."""
        loop = asyncio.get_running_loop()
        try:
            result, wrote = await loop.run_in_executor(self._thread, self._attempt, work)
        except NewerFormat as error:
            raise StoreError(
                f"{self.path} is from a newer release ({error}); upgrade, or set another state_dir."
            ) from error
        except (sqlite3.Error, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            self._set_error(trouble := f"nothing can be saved in {self.path}: {reason}")
            self._faults.report(trouble)
            raise StoreError(trouble) from None
        if wrote:
            self._set_error(None)
            self._faults.ended("saving works again")
        return result

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._disconnect)
        self._thread.shutdown(wait=False)

    def _set_error(self, error: str | None) -> None:
        if error != self.error:
            self.error = error
            for listener in self.on_trouble:
                listener()

    def _attempt(self, work: Callable[[sqlite3.Connection], T]) -> tuple[T, bool]:
        try:
            return self._run(work)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGE:
                raise
            self._set_aside(error)
            return self._run(work)

    def _run(self, work: Callable[[sqlite3.Connection], T]) -> tuple[T, bool]:
        try:
            database = self._database or self._connect()
            changes = database.total_changes
            with database:
                return work(database), database.total_changes > changes
        except BaseException:
            self._disconnect()  # the disk may be another one by the next try
            raise

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._database = database = sqlite3.connect(self.path, isolation_level="IMMEDIATE")
        # What was published as saved must survive a power cut, so the folder is synced too.
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("PRAGMA cache_size = -256")
        # Wiping rows needs a journal as large as they are, which a full disk has no room for.
        database.execute("PRAGMA secure_delete = OFF")
        database.text_factory = rescue.lenient_text
        migrate(database)
        return database

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _set_aside(self, damage: sqlite3.Error) -> None:
        stem = f"{self.path}.damaged-{time.strftime('%Y%m%d-%H%M%S')}"
        aside = next(path for n in count(1) if not (path := Path(f"{stem}-{n}")).exists())
        self.path.rename(aside)
        with suppress(FileNotFoundError):
            Path(f"{self.path}-journal").rename(f"{aside}-journal")
        self.files_set_aside += 1
        rescued = dict.fromkeys(rescue.TABLES, 0)
        for table in rescue.TABLES:
            with suppress(sqlite3.Error):
                rescued[table], _ = self._run(
                    partial(rescue.copy_table, table=table, damaged=aside)
                )
        log.error(
            f"{self.path} is damaged ({damage}), and was set aside as {aside.name}",
            **{f"{table}_rescued": rows for table, rows in rescued.items()},
        )
