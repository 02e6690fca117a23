"""Saves a pack's settings before a write, and decides whether a backup may be restored.

A backup carries the identity of its pack, and is never restored to a different one. Some writes
change that identity, such as a new cell count. Before one is sent, the facts that it may change are
struck from the pack's backups, so that the write can still be undone.
"""

import asyncio
import sqlite3
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gateway.config.layout import DeviceSpec
from gateway.errors import Reason, Refused, StoreError
from gateway.model import Access, Setting, Value
from gateway.model.battery import Battery
from gateway.model.identity import Likeness, PackIdentity
from gateway.model.setting import Proof
from gateway.runtime.polling.device import DeviceSession
from gateway.store import Store, backups
from gateway.store.backups import Backup

REQUIRED_TIMEOUT = 3.0
OPTIONAL_TIMEOUT = 0.03
_FACTS_CHANGED_BY = {
    "cell_count": ("cell_count",),
    "manufacturer_id": ("model", "board_name"),
    "factory_reset": ("cell_count", "model", "board_name"),
}


class BackupSaver:
    """Saves one command's backup, before the first step that needs one."""

    def __init__(self, store: Store, session: DeviceSession) -> None:
        self._store = store
        self._session = session
        self._saving: asyncio.Future[None] | None = None

    async def save_before(
        self, step: Collection[Setting], changes: Collection[Setting], current: Mapping[str, Value]
    ) -> None:
        """Raises `Refused` if the step rewrites or erases other settings, and no backup is saved.

        `changes` are all that the command has left to write, this step among them.
        """
        if all(setting.access is Access.SWITCHES and not setting.block for setting in step):
            return
        is_required = any(setting.block or setting.entry.erases_settings for setting in step)
        self._saving = self._saving or self._start_saving(changes, current)
        cause = "the BMS reports no settings"
        if self._saving:
            timeout = REQUIRED_TIMEOUT if is_required else OPTIONAL_TIMEOUT
            try:
                await asyncio.wait_for(asyncio.shield(self._saving), timeout)
            except (StoreError, TimeoutError) as error:
                cause = str(error) or "the disk is too slow"
            else:
                return
        if is_required:
            message = f"Nothing was written, because there is no backup: {cause}."
            raise Refused(message, Reason.UNAVAILABLE)

    def _start_saving(
        self, changes: Collection[Setting], current: Mapping[str, Value]
    ) -> asyncio.Future[None] | None:
        device = self._session.device
        stored = [s for s in device.family.settings if s.proof is Proof.VALUE and s.name in current]
        if all(setting.moves for setting in stored):
            return None
        values = {setting.name: current[setting.name] for setting in stored}
        pack = _identity(device, self._session.battery) if self._session.driver.info else None
        struck: dict[str, Any] = {
            fact: None for setting in changes for fact in _FACTS_CHANGED_BY.get(setting.name, ())
        }

        def save(database: sqlite3.Connection) -> None:
            for each in backups.newest_first(database, device.id) if pack and struck else ():
                if each.identity and pack and not each.identity.differs_from(pack):
                    backups.set_identity(database, each.id, replace(each.identity, **struck))
            backups.add(
                database, device.id, device.family.name, values, pack and replace(pack, **struck)
            )

        saving = asyncio.ensure_future(self._store.transact(save))
        saving.add_done_callback(lambda done: done.cancelled() or done.exception())
        return saving


async def find_backup(store: Store, device: DeviceSpec, number: int | None) -> Backup:
    """The backup of this number, or else the latest. Raises `Refused`."""
    saved = await store.transact(partial(backups.newest_first, device=device.id))
    backup = next((each for each in saved if number in {None, each.id}), None)
    if not backup:
        which = "backup" if number is None else f"backup {number}"
        raise Refused(f"{store.path} has no {which} of {device.id}.")
    if backup.protocol != device.family.name:
        raise Refused(f"backup {backup.id} is from a {backup.protocol} pack.")
    return backup


def is_own_backup(backup: Backup, device: DeviceSpec, battery: Battery) -> bool:
    """Whether the backup is known to be of this very pack. Raises `Refused` if it is another's."""
    if not (saved := backup.identity):
        return False
    pack = _identity(device, battery)
    # A chemistry that is only configured may have been corrected since, so it proves no other pack.
    is_reported = bool(battery.info and battery.info.chemistry)
    if (saved if is_reported else replace(saved, chemistry=None)).differs_from(pack):
        raise Refused(
            f"backup {backup.id} is from {saved}, but {device.id} is now {pack}. To copy settings "
            "between packs, use export and apply, which check each value.",
            Reason.UNSAFE,
        )
    is_specific = bool(saved.serial_number or saved.cell_count)
    return is_specific and saved.compare(pack) is Likeness.SAME


def _identity(device: DeviceSpec, battery: Battery) -> PackIdentity:
    """The pack's identity, with the configured chemistry where the BMS reports none."""
    pack = PackIdentity.of(device.family.name, battery.info)
    return replace(pack, chemistry=pack.chemistry or device.config.chemistry)
