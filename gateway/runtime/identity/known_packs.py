"""Remembers which pack belongs to each configured device."""

import asyncio
import os
import sqlite3
from collections.abc import Callable, Iterable
from functools import partial

from gateway.errors import StoreError
from gateway.model.identity import PackIdentity
from gateway.store import Store, packs
from gateway.store.packs import RememberedPack

_RETRY_EVERY = 30.0


class KnownPacks:
    """The `packs` table in memory, so that no reading waits for the disk.

    While the state file cannot be read, packs are remembered in memory only. Once it can, what it
    holds wins over a first sighting.
    """

    def __init__(self, store: Store, configured: Iterable[str]) -> None:
        """`configured` are the ids in the configuration. No other's pack counts, or is saved."""
        self.version = 0
        """Rises with every change."""
        self.on_new_pack: list[Callable[[str], None]] = []
        """Each is called with a device's id, once it has adopted a pack in the place of another."""
        self._store = store
        self._configured = set(configured)
        self._packs: dict[str, RememberedPack] = {}
        self._is_loaded = False
        self._unsaved: dict[str, RememberedPack | None] = {}
        """`None` is a row to delete."""
        self._has_unsaved = asyncio.Event()

    def of(self, device_id: str) -> RememberedPack | None:
        return self._packs.get(device_id)

    def others(self, device_id: str) -> dict[str, PackIdentity]:
        """The packs of the other devices that are still configured."""
        return {
            other: pack.identity
            for other, pack in self._packs.items()
            if other != device_id and other in self._configured
        }

    def remember(self, device_id: str, pack: RememberedPack) -> None:
        if pack != self._packs.get(device_id):
            self._packs[device_id] = pack
            self._note_change(device_id)

    def announce_new_pack(self, device_id: str) -> None:
        for listener in self.on_new_pack:
            listener(device_id)

    def add_device(self, device_id: str) -> None:
        """Count a device that is added while the gateway runs. `load` it before it is polled."""
        self._configured.add(device_id)
        self.version += 1

    def remove_device(self, device_id: str) -> None:
        """Forget a device and its pack, so that a later one under this id starts afresh."""
        self._configured.add(device_id)  # its row is deleted even if it was not running
        self._packs.pop(device_id, None)
        self._note_change(device_id)
        self._configured.discard(device_id)

    def rename_device(self, old_id: str, new_id: str) -> None:
        """Move a device's pack to its new id."""
        pack = self.of(old_id)
        self.remove_device(old_id)
        self.add_device(new_id)
        self._packs.pop(new_id, None)
        if pack:
            self._packs[new_id] = pack
        self._note_change(new_id)

    async def load(self) -> None:
        """Raises `StoreError`."""
        if self._is_loaded or not self._configured:
            return
        stored = {} if self._belongs_to_another_user else await self._store.transact(packs.load)
        for device_id, pack in stored.items():
            is_removed = device_id in self._unsaved and not self._unsaved[device_id]
            if not is_removed:
                self._packs[device_id] = pack
                self._unsaved.pop(device_id, None)
        self._is_loaded = True
        self.version += 1

    async def save(self) -> None:
        """Raises `StoreError`."""
        await self.load()
        if (saving := dict(self._unsaved)) and not self._belongs_to_another_user:
            await self._store.transact(partial(_save_all, saving))
            for device_id, _ in saving.items() & self._unsaved.items():  # unless changed meanwhile
                del self._unsaved[device_id]

    def _note_change(self, device_id: str) -> None:
        self.version += 1
        if device_id in self._configured:
            self._unsaved[device_id] = self._packs.get(device_id)
            self._has_unsaved.set()

    @property
    def _belongs_to_another_user(self) -> bool:
        """Whether the file is yet to be created, in another user's folder.

        A `read` run by root would otherwise leave the service a file that it cannot write.
        """
        path = self._store.path
        try:
            return not path.exists() and path.parent.stat().st_uid != os.geteuid()
        except OSError:
            return False  # the store then says what is wrong

    async def run(self) -> None:
        """Save each change at once, and try again while the disk fails."""
        while True:
            self._has_unsaved.clear()
            try:
                await self.save()
            except StoreError:
                await asyncio.sleep(_RETRY_EVERY)
            else:
                await self._has_unsaved.wait()


def _save_all(unsaved: dict[str, RememberedPack | None], database: sqlite3.Connection) -> None:
    for device_id, pack in unsaved.items():
        if pack:
            packs.save(database, device_id, pack)
        else:
            packs.delete(database, device_id)
