"""The devices and banks of a running gateway, and the changes that the page makes to them."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_jsonable_python

from gateway.config import Config, devices_file
from gateway.config.additions import combine, with_entry
from gateway.config.devices_file import AddedEntries, DevicesFile, Keys, Kind
from gateway.config.layout import DeviceSpec, group_by_link
from gateway.config.schema import DeviceConfig, Table
from gateway.control.control import Control
from gateway.control.page_limits import beyond_the_page, unfit_texts
from gateway.errors import DeviceHeld, InvalidFields, Refused, UsageError, suggestion
from gateway.links.endpoint import Endpoint
from gateway.log import log
from gateway.model.command import Origin
from gateway.runtime.reconfiguration import Reconfiguration
from gateway.runtime.site import Site, TapFactory
from gateway.store import Store

MAX_ENTRIES = 500
_SECRET = "secret"


@dataclass(frozen=True)
class InventoryEntry:
    """A device or a bank as the page lists it."""

    id: str
    keys: Keys
    """The keys that were given, without a secret."""
    editable: bool
    """False if it comes from the configuration, which the page cannot change."""
    problem: str | None = None
    """Why it is not running."""


class Inventory:
    """Builds the site from the configuration and the devices file, and changes both together.

    A change is checked, then saved, and only then put to work. One that is refused raises
    `InvalidFields`, and has changed nothing.
    """

    def __init__(self, config: Config, store: Store, tap: TapFactory | None = None) -> None:
        self._own = config
        """The configuration without the additions."""
        self._store = store
        self._file = DevicesFile(devices_file.path_for(config))
        self._additions = self._file.load()
        self.config, self._problems = combine(config, self._additions)
        """The configuration with the additions that fit it, and why the others do not."""
        for (kind, entry_id), problem in self._problems.items():
            log.error(f"{kind}.{entry_id} in {self._file.path} is left out: {problem}")
        self.site = Site(group_by_link(self.config), self.config.banks, store, tap)
        self._changing = asyncio.Lock()
        self._is_closed = False

    @property
    def problem(self) -> str | None:
        """What is wrong with the devices file."""
        return self._file.problem

    def devices(self) -> list[InventoryEntry]:
        return self._entries("devices")

    def banks(self) -> list[InventoryEntry]:
        return self._entries("banks")

    def links_in_use(self) -> list[Endpoint]:
        return [bus.endpoint for bus in self.site.buses]

    @contextmanager
    def control(self, device_id: str, origin: Origin) -> Iterator[Control]:
        """A control of a running pack, for one caller. Raises `UsageError` if there is none."""
        if not (session := self.site.sessions.get(device_id)):
            nearest = suggestion(device_id, self.site.sessions)
            raise UsageError(f"there is no device {device_id[:80]!r}{nearest}")
        control = Control(self.site, session.device, self._store, origin)
        self.site.outputs.members.append(control)
        try:
            yield control
        finally:
            self.site.outputs.members.remove(control)

    def resolve(self, keys: Keys) -> DeviceSpec:
        """The device that these keys describe, on its own. Nothing is opened."""
        empty = self._own.model_copy(update={"devices": {}, "banks": {}})
        [[device]] = group_by_link(self._checked(empty, "devices", "preview", _given(keys)))
        return device

    def check_device(self, device_id: str, keys: Keys, replaces: str | None = None) -> None:
        """Raise `InvalidFields` if `put_device` would refuse these keys."""
        self._after_put("devices", device_id, keys, replaces)

    async def put_device(self, device_id: str, keys: Keys, replaces: str | None = None) -> None:
        """Add a device, or change the one that it `replaces`.

        Under a new id it keeps its counters and backups. It keeps its secret if none is given.
        """
        renamed = {replaces: device_id} if replaces and replaces != device_id else {}
        await self._change(lambda: self._after_put("devices", device_id, keys, replaces), renamed)

    async def put_bank(self, bank_id: str, keys: Keys, replaces: str | None = None) -> None:
        renamed = {replaces: bank_id} if replaces and replaces != bank_id else {}
        await self._change(lambda: self._after_put("banks", bank_id, keys, replaces), renamed)

    async def remove_device(self, device_id: str) -> None:
        """Its counters and backups stay in the state file, for when it is added again."""
        await self._change(lambda: self._after_removal("devices", device_id), {})

    async def remove_bank(self, bank_id: str) -> None:
        await self._change(lambda: self._after_removal("banks", bank_id), {})

    async def close(self) -> None:
        """Wait for the changes that are under way, and refuse any more."""
        async with self._changing:
            self._is_closed = True

    def _after_removal(self, kind: Kind, entry_id: str) -> AddedEntries:
        self._require_editable(kind, entry_id)
        for bank_id, bank in self.config.banks.items():
            if kind == "devices" and entry_id in bank.members:
                raise InvalidFields({"": f"Take {entry_id} out of the bank {bank_id} first."})
        return self._additions.without(kind, entry_id)

    def _after_put(
        self, kind: Kind, entry_id: str, keys: Keys, replaces: str | None
    ) -> AddedEntries:
        if replaces is not None:
            self._require_editable(kind, replaces)
        ids = {entry.id for entry in self.devices() + self.banks()}
        if entry_id != replaces and entry_id in ids:
            raise InvalidFields({"id": f"The id {entry_id} is taken; choose another."})
        if replaces is None and len(ids) >= MAX_ENTRIES:
            raise InvalidFields({"": f"A gateway takes up to {MAX_ENTRIES} devices and banks."})
        old = self._additions.of(kind).get(replaces or "", {})
        keys = _given(keys)
        if _SECRET in old and old.get("protocol") == keys.get("protocol"):
            keys = {_SECRET: old[_SECRET], **keys}
        others = combine(self._own, self._additions.without(kind, replaces)).config
        entry = getattr(self._checked(others, kind, entry_id, keys), kind)[entry_id]
        secret = {_SECRET: keys[_SECRET]} if _SECRET in keys else {}
        return self._additions.replacing(kind, replaces, entry_id, _keys_of(entry) | secret)

    def _checked(self, others: Config, kind: Kind, entry_id: str, keys: Keys) -> Config:
        """The configuration with this entry, which must keep within what the page may do."""
        if problems := unfit_texts(keys):
            raise InvalidFields(problems)
        joined = with_entry(others, kind, entry_id, keys)
        if kind == "devices":
            asked = DeviceConfig.model_validate(keys)
            if problems := beyond_the_page(asked, self._own.web.allow):
                raise InvalidFields(problems)
        return joined

    async def _change(
        self, changed: Callable[[], AddedEntries], renamed: Mapping[str, str]
    ) -> None:
        async def in_turn() -> None:
            async with self._changing:
                await self._apply(changed(), renamed)

        # Shielded, so that a browser that goes away leaves no change half made.
        await asyncio.shield(in_turn())

    async def _apply(self, additions: AddedEntries, renamed: Mapping[str, str]) -> None:
        if self._is_closed:
            raise InvalidFields({"": "The gateway is stopping; try again when it is back."})
        config, problems = combine(self._own, additions)
        if broken := [text for entry, text in problems.items() if entry not in self._problems]:
            raise InvalidFields({"": f"That would stop another device or bank: {broken[0]}"})
        change = Reconfiguration(self.site, group_by_link(config), config.banks, renamed)
        try:
            with change.prepared():
                await self._save(additions)
                self._additions, self.config, self._problems = additions, config, problems
                await change.apply()
        except (DeviceHeld, Refused) as error:
            raise InvalidFields({"": str(error)}) from None

    async def _save(self, additions: AddedEntries) -> None:
        try:
            await asyncio.to_thread(self._file.save, additions)
        except UsageError as error:
            raise InvalidFields({"": str(error)}) from None

    def _entries(self, kind: Kind) -> list[InventoryEntry]:
        own = getattr(self._own, kind)
        entries = [
            InventoryEntry(entry_id, _keys_of(entry), editable=entry_id not in own)
            for entry_id, entry in getattr(self.config, kind).items()
        ]
        for entry_id, keys in self._additions.of(kind).items():
            if problem := self._problems.get((kind, entry_id)):
                plain = to_jsonable_python(keys, exclude={_SECRET}, inf_nan_mode="null")
                entries.append(InventoryEntry(entry_id, plain, editable=True, problem=problem))
        return entries

    def _require_editable(self, kind: Kind, entry_id: str) -> None:
        if entry_id in getattr(self._own, kind):
            raise InvalidFields({"": f"{entry_id} is set in gateway.toml; change it there."})
        if entry_id not in self._additions.of(kind):
            raise InvalidFields({"": f"There is no {entry_id[:80]!r}; was it removed meanwhile?"})


def _given(keys: Keys) -> Keys:
    """A form sends its empty fields too."""
    return {key: value for key, value in keys.items() if value not in (None, "")}


def _keys_of(entry: Table) -> dict[str, Any]:
    return entry.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={_SECRET})
