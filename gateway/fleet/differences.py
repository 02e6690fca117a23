"""Compares the settings that packs have published with an exported file."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import orjson

from gateway import protocols
from gateway.config.text_file import read_toml
from gateway.control.plan import ALL
from gateway.control.settings_file import stays_with_its_pack, values_in
from gateway.errors import UsageError, suggestion
from gateway.fleet.sites import Fleet, FleetPack
from gateway.model import Setting, Value
from gateway.model.catalogue import CATALOGUE
from gateway.model.values import Choice, Text
from gateway.protocols.base.family import Family

_BANK = "bank"
_NUMBER = re.compile(r"[+-]?[0-9]{1,15}(\.[0-9]+)?")


@dataclass(frozen=True)
class Difference:
    name: str
    file: Value
    pack: object


@dataclass(frozen=True)
class DifferingPack:
    site: str
    device: str
    online: bool
    """If not, its settings are those that it last published."""
    differences: list[Difference]

    def as_payload(self) -> dict[str, Any]:
        return asdict(self)


@dataclass
class Comparison:
    """Every pack is in exactly one of these, so none passes for equal unseen."""

    differing: list[DifferingPack] = field(default_factory=list)
    equal: int = 0
    not_compared: Counter[str] = field(default_factory=Counter)
    """By the reason."""


class _NotComparable(Exception):
    """The text ends a sentence about packs."""


class ReferenceSettings:
    """An exported file. It is read as `settings apply` reads it, so the two agree."""

    def __init__(self, path: Path, include: Collection[str] = ()) -> None:
        """Raises `UsageError`. `include` names settings that belong to one pack, or is `all`."""
        self._name = str(path)
        self._table = {key.strip().lower(): raw for key, raw in read_toml(path).items()}
        self._include = include
        for name in include:
            if name != ALL and name not in CATALOGUE:
                raise UsageError(f"--include {name} is not a setting{suggestion(name, CATALOGUE)}")
        self._by_protocol = {family.name: self._values_for(family) for family in self._families()}
        if not any(self._by_protocol.values()):
            raise UsageError(
                f"{path} holds only settings that belong to one pack; name them with --include."
            )

    def compare(self, fleet: Fleet) -> Comparison:
        comparison = Comparison()
        for site_id, site in sorted(fleet.sites.items()):
            for device, pack in sorted(site.packs.items()):
                if pack.protocol == _BANK:
                    continue
                try:
                    differences = self._differences(pack)
                except _NotComparable as reason:
                    comparison.not_compared[str(reason)] += 1
                    continue
                if differences:
                    online = bool(site.is_online and pack.is_available)
                    comparison.differing.append(DifferingPack(site_id, device, online, differences))
                else:
                    comparison.equal += 1
        return comparison

    def _families(self) -> list[Family]:
        """Those of the file's make, or with no protocol line all that have one of its settings."""
        families = protocols.families()
        if "protocol" in self._table:
            try:
                source = protocols.family(str(self._table["protocol"]).strip().lower())
            except UsageError as error:
                raise UsageError(f"{self._name}: {error}") from None
            return [source, *(f for f in families if f.manufacturer == source.manufacturer)]
        names = self._table.keys()
        for name in names - CATALOGUE.keys():
            nearest = suggestion(name, CATALOGUE)
            raise UsageError(f"{self._name}: {name[:80]} is not a setting{nearest}")
        if not names:
            raise UsageError(f"{self._name} holds no settings; is it the right file?")
        return [each for each in families if names & {setting.name for setting in each.settings}]

    def _values_for(self, family: Family) -> dict[str, tuple[object, Value]]:
        """By name: the value as it is typed, and as this family would store it."""
        has_protocol = "protocol" in self._table
        typed = values_in(self._name, self._table, family) if has_protocol else self._table
        return {
            setting.name: (typed[setting.name], self._parsed(setting, typed[setting.name]))
            for setting in family.settings
            if setting.name in typed and self._is_compared(setting)
        }

    def _is_compared(self, setting: Setting) -> bool:
        is_included = setting.name in self._include or ALL in self._include
        return is_included or not stays_with_its_pack(setting)

    def _parsed(self, setting: Setting, raw: object) -> Value:
        if (value := setting.kind.parse(raw)) is not None:
            return value
        # A pack may hold, and a file so record, what this family could not be given.
        text = str(raw).strip()
        if isinstance(raw, str) and isinstance(setting.kind, Choice | Text):
            return text
        if _NUMBER.fullmatch(text):
            return float(text) if "." in text else int(text)
        comma = "; write a decimal point, not a comma" if "," in text else ""
        raise UsageError(f"{self._name}: {setting.name} takes {setting.bounded.accepts}{comma}.")

    def _differences(self, pack: FleetPack) -> list[Difference]:
        if pack.protocol and pack.protocol not in self._by_protocol:
            raise _NotComparable("of another make")
        if not (pack.protocol and pack.settings):
            raise _NotComparable("with no published settings")
        wanted, held = self._by_protocol[pack.protocol], _settings_in(pack.settings)
        if not wanted.keys() & held.keys():
            raise _NotComparable("with none of the file's settings")
        return list(_unequal(wanted, held))


def _settings_in(payload: bytes) -> dict[str, object]:
    try:
        settings = orjson.loads(payload)
    except orjson.JSONDecodeError:
        settings = None
    if not isinstance(settings, dict) or not all(
        value is None or isinstance(value, Value) for value in settings.values()
    ):
        raise _NotComparable("with unusable settings")
    return settings


def _unequal(
    wanted: Mapping[str, tuple[object, Value]], held: Mapping[str, object]
) -> Iterator[Difference]:
    for name, (typed, value) in wanted.items():
        if name in held and held[name] not in (typed, value):
            yield Difference(name, value, held[name])
