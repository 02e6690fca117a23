"""Works out what a settings file or a backup would change in a pack."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from gateway.control.settings_file import stays_with_its_pack
from gateway.model import Setting, Value
from gateway.runtime.commands.limits import PackLimits
from gateway.store.backups import Backup

Values = Mapping[str, Value]
ALL = "all"
# They have moved on since the backup, for reasons of their own.
_NOT_RESTORED = {"charge", "discharge", "cycles"}


@dataclass(frozen=True)
class Plan:
    """The values to write, for the user to see before anything is written."""

    changes: Values
    current: Values = field(default_factory=dict)
    backup: Backup | None = None
    unreported: Sequence[str] = ()
    """Names in the file that this pack does not report."""
    not_included: Sequence[str] = ()
    """Names that differ, but are copied only on request."""
    unwritable: Sequence[str] = ()
    """Names that differ, but are read-only or have a value that no write can give."""


def from_file(
    settings: Mapping[str, Setting],
    limits: PackLimits,
    raw: Mapping[str, object],
    include: Collection[str],
) -> Plan:
    """Raises `Refused` for a value that its setting does not take."""
    current = limits.current
    changes, not_included, unwritable = {}, [], []
    for name in (name for name in raw if name in current and raw[name] != current[name]):
        setting = settings[name]
        if setting.kind.parse(raw[name]) == current[name]:
            continue  # the same value in another spelling, such as "16"
        if not setting.writable:
            unwritable.append(name)
        elif stays_with_its_pack(setting) and not _is_included(name, include):
            not_included.append(name)
        elif (value := limits.parse(setting, raw[name])) != current[name]:
            changes[name] = value
    unreported = [name for name in raw if name not in current]
    return Plan(changes, current, None, unreported, not_included, unwritable)


def from_backup(
    settings: Mapping[str, Setting], current: Values, backup: Backup, include: Collection[str]
) -> Plan:
    changes, not_included, unwritable = {}, [], []
    for name, value in backup.settings.items():
        if current.get(name, value) == value:
            continue
        setting = settings[name]
        if not setting.writable or setting.kind.parse(value) is None:
            unwritable.append(name)
        elif (setting.moves or name in _NOT_RESTORED) and not _is_included(name, include):
            not_included.append(name)
        else:
            changes[name] = value
    return Plan(changes, current, backup, (), not_included, unwritable)


def _is_included(name: str, include: Collection[str]) -> bool:
    return name in include or ALL in include
