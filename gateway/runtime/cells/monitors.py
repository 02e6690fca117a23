"""The cell monitors of all packs, and their records in the state file."""

import asyncio
from contextlib import suppress
from functools import partial

from gateway.errors import StoreError
from gateway.log import log
from gateway.model import Chemistry
from gateway.model.battery import Battery
from gateway.model.command import Result, Status
from gateway.runtime.cells.analysis import Change
from gateway.runtime.cells.monitor import CellMonitor
from gateway.runtime.cells.record import CellRecord
from gateway.runtime.outputs import Outputs
from gateway.store import Store, cells

SAVE_EVERY = 3600.0
"""To spare an SD card. A new baseline, a finding, a reset and an empty are saved at once."""
RETRY_EVERY = 60.0
VOLTAGE_CALIBRATION = "voltage_calibration"
"""A JK reports it as the live voltage, so only its write shows that it has changed."""


class CellMonitors:
    """The `cells` table in memory, so that no reading waits for the disk.

    While the state file cannot be read, packs are measured in memory only. Once it can, what it
    holds wins, unless it has been discarded meanwhile.
    """

    def __init__(self, store: Store, outputs: Outputs) -> None:
        self._store = store
        self._outputs = outputs
        self._monitors: dict[str, CellMonitor] = {}
        self._records: dict[str, CellRecord] = {}
        self._unsaved: set[str] = set()
        self._is_loaded = False
        self._discarded_early: set[str] = set()
        """The devices whose stored records no longer count, though they have not been read yet."""
        self._is_urgent = asyncio.Event()

    def monitor(self, battery: Battery, chemistry: Chemistry | None) -> CellMonitor:
        """A new monitor, which goes on from its device's record."""
        record = self._records.get(battery.id) or CellRecord()
        on_change = partial(self._note_change, battery.id)
        monitor = CellMonitor(battery, chemistry, record, self._outputs, on_change)
        self._monitors[battery.id] = monitor
        return monitor

    def reset(self, device_id: str) -> None:
        """Learn this pack's resistances anew."""
        if not self._is_loaded:
            self._discarded_early.add(device_id)
        self._monitors[device_id].reset_resistances()

    def note_result(self, device_id: str, result: Result) -> None:
        """Start a new baseline after a voltage calibration, also one that may have arrived."""
        may_be_written = result.was_sent and result.status is not Status.FAILED
        if result.command == VOLTAGE_CALIBRATION and may_be_written:
            message = "the cells' resistances are learnt anew, since the voltage was calibrated"
            log.info(message, device=device_id)
            self.reset(device_id)

    def start_anew(self, device_id: str) -> None:
        """Discard all that is known, since the device has another pack."""
        if not self._is_loaded:
            self._discarded_early.add(device_id)
        if self._records.pop(device_id, None):
            self._mark_unsaved(device_id)
        if monitor := self._monitors.get(device_id):
            monitor.replace_record(CellRecord())

    def remove_device(self, device_id: str) -> None:
        """Forget a stopped device, so that a later one under this id starts afresh."""
        self._monitors.pop(device_id, None)
        self.start_anew(device_id)

    def rename_device(self, old_id: str, new_id: str) -> None:
        """Move a stopped device's record to its new id."""
        record = self._records.get(old_id)
        self.remove_device(old_id)
        if self._is_loaded:  # or else the stored row, which is renamed in the file, is yet to come
            self.remove_device(new_id)
        if record:
            self._note_change(new_id, record, Change.IMPORTANT)

    async def load(self) -> None:
        """Raises `StoreError`. It creates no file, since a `read` may be run by another user."""
        if self._is_loaded:
            return
        stored = await self._store.transact(cells.load) if self._file_may_exist() else {}
        if self._is_loaded:  # by another task, meanwhile
            return
        self._is_loaded = True
        for device_id, document in stored.items():
            if device_id in self._discarded_early:
                self._mark_unsaved(device_id)
            else:
                self._restore(device_id, document)

    async def save(self) -> None:
        """Raises `StoreError`."""
        await self.load()
        saving, self._unsaved = self._unsaved, set()
        documents = {
            device_id: record.to_json() if (record := self._records.get(device_id)) else None
            for device_id in saving
        }
        if not documents:
            return
        try:
            await self._store.transact(partial(cells.save, records=documents))
        except BaseException:
            self._unsaved |= saving
            raise

    async def save_if_possible(self) -> None:
        """For the end of a run. Like `load`, it creates no file."""
        with suppress(StoreError):  # the store reports it
            if self._file_may_exist():
                await self.save()

    async def run(self) -> None:
        while True:
            self._is_urgent.clear()
            try:
                await self.save()
            except StoreError:
                await asyncio.sleep(RETRY_EVERY)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(SAVE_EVERY):
                    await self._is_urgent.wait()

    def _file_may_exist(self) -> bool:
        try:
            return self._store.path.exists()
        except OSError:
            return True  # the store then says what is wrong

    def _restore(self, device_id: str, document: str) -> None:
        try:
            record = self._records[device_id] = CellRecord.from_json(document)
        except ValueError:
            log.warning("its cells' record is damaged, so they are learnt anew", device=device_id)
            return
        if monitor := self._monitors.get(device_id):
            monitor.replace_record(record)

    def _note_change(self, device_id: str, record: CellRecord, change: Change) -> None:
        self._records[device_id] = record
        self._unsaved.add(device_id)
        if change is Change.IMPORTANT:
            self._is_urgent.set()

    def _mark_unsaved(self, device_id: str) -> None:
        self._unsaved.add(device_id)
        self._is_urgent.set()
