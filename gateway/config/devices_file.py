"""The devices and banks that were added on the page, and their file in the state folder."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

import tomli_w

from gateway.config.schema import Config
from gateway.config.text_file import read_toml
from gateway.errors import UsageError, suggestion
from gateway.log import log

FORMAT = 1
Kind = Literal["devices", "banks"]
KINDS: tuple[Kind, ...] = ("devices", "banks")
Keys = Mapping[str, Any]
"""One table of the configuration, as it is written."""

_HEADER = "# Written by bms-gateway's page. Edit it only while the gateway is stopped.\n"


class DamagedFile(UsageError):
    """The file's content makes no sense, as opposed to a file that cannot be opened."""


@dataclass(frozen=True)
class AddedEntries:
    """The file's content: `[devices.ID]` and `[banks.ID]` tables, not yet checked."""

    devices: Mapping[str, Keys] = field(default_factory=dict)
    banks: Mapping[str, Keys] = field(default_factory=dict)

    def of(self, kind: Kind) -> Mapping[str, Keys]:
        return self.devices if kind == "devices" else self.banks

    def without(self, kind: Kind, entry_id: str | None) -> "AddedEntries":
        rest = {each: keys for each, keys in self.of(kind).items() if each != entry_id}
        return replace(self, **{kind: rest})

    def replacing(self, kind: Kind, old_id: str | None, new_id: str, keys: Keys) -> "AddedEntries":
        """With this entry in the old one's place, also among the banks' members, or at the end."""
        entries = {new_id if each == old_id else each: old for each, old in self.of(kind).items()}
        entries[new_id] = keys
        if kind == "banks":
            return AddedEntries(self.devices, entries)
        banks = {bank_id: dict(bank) for bank_id, bank in self.banks.items()}
        for bank in banks.values():
            if isinstance(members := bank.get("members"), list):
                bank["members"] = [new_id if each == old_id else each for each in members]
        return AddedEntries(entries, banks)


class DevicesFile:
    """The file of a running gateway. It overwrites nothing that the gateway has not read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        """Why the devices in it are not running."""
        self._is_unreadable = False
        self._content = b""
        """What it held when it was last read or written."""

    def load(self) -> AddedEntries:
        """Its entries, or none if there is a `problem`. A damaged file is set aside."""
        try:
            return self._read_or_set_aside()
        except (UsageError, OSError) as error:
            self._is_unreadable = True
            self._report(f"Devices that were added on the page are not running: {error}")
            return AddedEntries()

    def save(self, additions: AddedEntries) -> None:
        """Raises `UsageError`. It blocks until the disk has the file."""
        if self._is_unreadable:
            raise UsageError(self.problem)
        tables: dict[str, Any] = {kind: additions.of(kind) for kind in KINDS if additions.of(kind)}
        content = (_HEADER + tomli_w.dumps({"format": FORMAT, **tables})).encode()
        try:
            if self.path.exists() and self.path.read_bytes() != self._content:
                raise UsageError(f"{self.path} has been edited; restart the gateway to read it.")
            _replace(self.path, content)
        except OSError as error:
            raise UsageError(f"{self.path} cannot be written: {error.strerror}.") from None
        self._content = content

    def _read_or_set_aside(self) -> AddedEntries:
        try:
            additions = read(self.path)
        except DamagedFile as damage:
            self._report(
                f"{damage} It was set aside as {_set_aside(self.path).name}; add its devices "
                "again, or mend it, give it its name back and restart."
            )
            return AddedEntries()
        if self.path.exists():
            self._content = self.path.read_bytes()
        return additions

    def _report(self, problem: str) -> None:
        self.problem = problem
        log.error(problem)


def path_for(config: Config) -> Path:
    return config.gateway.state_dir / f"{config.gateway.id}.devices.toml"


def read(path: Path) -> AddedEntries:
    """Raises `DamagedFile`, or `UsageError` if it cannot be opened or is of a newer release."""
    try:
        path.open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        return AddedEntries()
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        tables = read_toml(path)
    except UsageError as error:
        raise DamagedFile(str(error)) from None
    version = tables.pop("format", None)
    if type(version) is int and version > FORMAT:
        raise UsageError(f"{path} is from a newer release; upgrade, or move the file away.")
    if type(version) is not int or version != FORMAT:
        raise DamagedFile(f"{path} must begin with format = {FORMAT}.")
    for kind, entries in tables.items():
        if kind not in KINDS:
            raise DamagedFile(f"{path} cannot hold {kind[:80]!r}{suggestion(kind, KINDS)}")
        if not _holds_tables(entries):
            raise DamagedFile(f"{path} must have a [{kind}.ID] table for each of its {kind}.")
    return AddedEntries(**tables)


def _replace(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a power cut leaves the old one or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    try:
        with open(draft, "wb", opener=_open_privately) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _set_aside(path: Path) -> Path:
    """Rename a damaged file, so that the next change does not overwrite it."""
    stem = f"{path}.damaged-{time.strftime('%Y%m%d-%H%M%S')}"
    return path.rename(next(each for n in count(1) if not (each := Path(f"{stem}-{n}")).exists()))


def _holds_tables(table: object) -> bool:
    return isinstance(table, dict) and all(isinstance(each, dict) for each in table.values())


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)  # it may hold a pack's secret
