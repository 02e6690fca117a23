"""Joins what was added on the page to the configuration, entry by entry."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic import ValidationError

from gateway.config.complaints import problems_by_key
from gateway.config.devices_file import KINDS, AddedEntries, Keys, Kind
from gateway.config.layout import group_by_link
from gateway.config.schema import Config
from gateway.errors import InvalidFields, UsageError

_Entry = tuple[Kind, str, Keys]


class Combined(NamedTuple):
    """A configuration with the added entries that fit it."""

    config: Config
    problems: Mapping[tuple[Kind, str], str]
    """Why an entry was left out, by its kind and id."""


def combine(config: Config, additions: AddedEntries) -> Combined:
    """The configuration with every entry that fits it, so that a bad one stops no other.

    An id that the configuration has itself is not added: its owner has moved the entry there.
    """
    entries = [
        (kind, entry_id, keys)
        for kind in KINDS
        for entry_id, keys in additions.of(kind).items()
        if entry_id not in getattr(config, kind)
    ]
    return _with_those_that_fit(config, entries)


def _with_those_that_fit(config: Config, entries: Sequence[_Entry]) -> Combined:
    """Each check covers the whole site, so bad entries are found by halving, not one by one."""
    try:
        return Combined(_with_entries(config, entries), {})
    except InvalidFields as error:
        if len(entries) == 1:
            [(kind, entry_id, _)] = entries
            return Combined(config, {(kind, entry_id): str(error)})
    middle = len(entries) // 2
    first = _with_those_that_fit(config, entries[:middle])
    second = _with_those_that_fit(first.config, entries[middle:])
    return Combined(second.config, {**first.problems, **second.problems})


def with_entry(config: Config, kind: Kind, entry_id: str, keys: Keys) -> Config:
    """The configuration with one more device or bank. Raises `InvalidFields`."""
    return _with_entries(config, [(kind, entry_id, keys)])


def _with_entries(config: Config, entries: Sequence[_Entry]) -> Config:
    """Raises `InvalidFields`, by the keys of the last entry."""
    if not entries:
        return config
    for kind, entry_id, keys in entries:
        config = _joined(config, kind, entry_id, keys)
    try:
        group_by_link(config)
    except UsageError as error:
        raise InvalidFields(_by_key(str(error), f"{kind}.{entry_id}")) from None
    return config


def _joined(config: Config, kind: Kind, entry_id: str, keys: Keys) -> Config:
    try:
        parsed = Config.model_validate({"gateway": config.gateway, kind: {entry_id: keys}})
    except ValidationError as error:
        raise InvalidFields(problems_by_key(error)) from None
    [(tidy_id, entry)] = getattr(parsed, kind).items()
    if tidy_id != entry_id:
        raise InvalidFields({"id": "id must have no spaces around it."})
    if kind == "devices":  # `web.allow` may have been narrowed since the device was added
        granted = [access for access in entry.allow if access in config.web.allow]
        entry = entry.model_copy(update={"allow": granted})
    return config.model_copy(update={kind: getattr(config, kind) | {entry_id: entry}})


def _by_key(message: str, table: str) -> dict[str, str]:
    """A message about `table.key` goes to that key, and any other to none."""
    if found := re.fullmatch(rf"{re.escape(table)}\.((\w+).*)", message, re.DOTALL):
        return {found[2]: found[1]}
    if message.startswith(f"{table}: "):
        return {"id": message.removeprefix(f"{table}: ")}
    return {"": message}
