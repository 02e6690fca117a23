"""Works out what a settings file or a backup would change in a pack."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from gateway.control.settings_file import stays_with_its_pack
from gateway.errors import UsageError
from gateway.model import Setting, Value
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


def from_file(
    settings: Mapping[str, Setting],
    current: Values,
    source: str,
    raw: Mapping[str, object],
    include: Collection[str],
) -> Plan:
    changes, not_included = {}, []
    for name in (name for name in raw if name in current and raw[name] != current[name]):
        setting = settings[name]
        if stays_with_its_pack(setting) and not (name in include or ALL in include):
            not_included.append(name)
        elif (value := setting.kind.parse(raw[name])) is None:
            raise UsageError(f"{source}: {name} takes {setting.kind.accepts}.")
        elif value != current[name]:
            changes[name] = value
    unreported = [name for name in raw if name not in current]
    return Plan(changes, current, unreported=unreported, not_included=not_included)


def from_backup(
    settings: Mapping[str, Setting], current: Values, backup: Backup, include: Collection[str]
) -> Plan:
    changes = {
        name: value
        for name, value in backup.settings.items()
        if current.get(name, value) != value
        and (name in include or not (settings[name].moves or name in _NOT_RESTORED))
    }
    return Plan(changes, current, backup)
