"""Judges each pack of the fleet, and puts the worst first."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

from gateway.fleet.payloads import MAX_NAME_LENGTH
from gateway.fleet.sites import (
    MAX_CLOCK_ERROR,
    VALUE_KEYS,
    Fleet,
    FleetPack,
    FleetSite,
    LastReading,
)
from gateway.model.reading import timestamp

USUAL_INTERVAL = 60.0
"""Of `health`, and of `state` on an uplink."""
_MISSED_INTERVALS = 2.5
_MINUTE, _HOUR, _DAY = 60, 3600, 86400


class Condition(IntEnum):
    """What is the matter with a pack, worst first."""

    ALARM = auto()
    OFFLINE = auto()
    SILENT = auto()
    WARNING = auto()
    FINDING = auto()
    BUFFER = auto()
    SPREAD = auto()
    NOTICE = auto()
    WAITING = auto()
    OK = auto()

    @property
    def word(self) -> str:
        return self.name.lower()


class FleetProblem(NamedTuple):
    condition: Condition
    text: str


@dataclass(frozen=True, slots=True)
class FleetRow:
    """One pack as it stands at one moment. A site with no packs has a row with no `device`."""

    site_id: str
    device: str | None
    site: FleetSite
    pack: FleetPack
    reading: LastReading | None
    age: float | None
    is_online: bool
    is_live: bool
    """Whether `reading` may be taken for the present."""
    problems: list[FleetProblem]

    @property
    def condition(self) -> Condition:
        return self.problems[0].condition if self.problems else Condition.OK

    @property
    def is_waiting(self) -> bool:
        """Whether its first reading is still to come, whatever else is the matter with it."""
        return any(each.condition is Condition.WAITING for each in self.problems)

    def matches(self, words: Iterable[str]) -> bool:
        """Whether each word, in lower case, is somewhere in the row's text."""
        parts = [self.site_id, self.device, self.pack.name, self.pack.protocol, self.condition.word]
        parts += [f"{each.condition.word} {each.text}" for each in self.problems]
        text = " ".join(filter(None, parts)).casefold()
        return all(word in text for word in words)

    def as_payload(self) -> dict[str, Any]:
        """Values that are not live are only under `last`, so none is taken for live by mistake."""
        reading, health, risen = self.reading, self.site.health, self.pack.risen
        values = reading.values if reading and self.is_live else dict.fromkeys(VALUE_KEYS)
        return {
            "site": self.site_id,
            "device": self.device,
            "name": self.pack.name,
            "protocol": self.pack.protocol,
            "condition": self.condition.word,
            "problems": [each.text for each in self.problems],
            "online": self.is_online,
            "live": self.is_live,
            "age": None if self.age is None else round(self.age, 1),
            "time": reading and timestamp(reading.time),
            "alarms": self._standing(self.pack.alarms),
            "warnings": self._standing(self.pack.warnings),
            **values,
            "last": reading.values if reading and not self.is_live else None,
            "risen": risen and [each.model_dump() for each in risen],
            "buffered": health and max(each.buffered for each in health.buffers),
        }

    def _standing(self, flags: list[str] | None) -> list[str] | None:
        """An alarm stands until it is seen to clear, but an old all-clear says nothing."""
        return flags if flags or self.is_live else None


@dataclass
class Ranking:
    """Makes the rows of a fleet."""

    fleet: Fleet
    wide_spread: float
    """In V."""
    passed_over: Counter[str]

    def __post_init__(self) -> None:
        self._started_at = time.monotonic()

    def rows(self) -> list[FleetRow]:
        rows = [row for each in self.fleet.sites.items() for row in self._rows_of(*each)]
        return sorted(rows, key=_worst_first)

    def _rows_of(self, site_id: str, site: FleetSite) -> Iterator[FleetRow]:
        of_site = list(_buffer_problems(site))
        if count := self.passed_over[site_id]:
            text = f"site sent {counted(count, 'unusable message')}"
            of_site.append(FleetProblem(Condition.NOTICE, text))
        intervals = [each.interval for each in site.health.buffers] if site.health else []
        max_age = _MISSED_INTERVALS * max([USUAL_INTERVAL, *intervals])
        for device, pack in site.packs.items() or [(None, FleetPack(is_available=True))]:
            reading = pack.reading
            age = reading.age if reading else None
            is_fresh = age is not None and age <= max_age
            absence = self._absence(site, pack, is_fresh=is_fresh)
            is_live = is_fresh and not absence
            problems = [*self._pack_problems(pack, is_live=is_live), *of_site]
            if absence:
                problems.append(FleetProblem(Condition.OFFLINE, absence))
            elif not device:
                problems.append(FleetProblem(Condition.NOTICE, "site has no packs"))
            elif not is_fresh:
                problems.append(self._silence(reading, max_age))
            problems.sort(key=lambda each: each.condition)
            yield FleetRow(
                site_id, device, site, pack, reading, age, not absence, is_live, problems
            )

    def _absence(self, site: FleetSite, pack: FleetPack, *, is_fresh: bool) -> str | None:
        """Why the pack is not known to be online. Its availability counts only while its site's."""
        if not self.fleet.is_connected:
            return "no connection to the broker"
        if site.is_online is False:
            return "site offline"
        if pack.is_available is False:
            return "pack offline"
        if None in (site.is_online, pack.is_available) and not is_fresh:
            return "not known to be online"
        return None

    def _silence(self, reading: LastReading | None, max_age: float) -> FleetProblem:
        if reading and reading.delay > max_age:
            text = f"last reading came {duration(reading.delay)} late: a backlog, or a wrong clock"
            return FleetProblem(Condition.SILENT, text)
        silent_for = reading.age if reading else time.monotonic() - self._started_at
        if silent_for > max_age:
            return FleetProblem(Condition.SILENT, f"no reading for {duration(silent_for)}")
        return FleetProblem(Condition.WAITING, "no reading yet")

    def _pack_problems(self, pack: FleetPack, *, is_live: bool) -> Iterator[FleetProblem]:
        if pack.is_adopted is False:
            yield FleetProblem(Condition.OFFLINE, "another pack answers under this id")
        for each in pack.risen or ():
            text = f"cell {each.cell} resistance up {each.by:.2f} mΩ"
            yield FleetProblem(Condition.FINDING, text)
        when = "" if is_live else " when last read"
        if pack.alarms:
            yield FleetProblem(Condition.ALARM, ", ".join(pack.alarms) + when)
        if pack.warnings:
            yield FleetProblem(Condition.WARNING, ", ".join(pack.warnings) + when)
        if not (reading := pack.reading):
            return
        if is_live and (spread := reading.values["cell_delta"] or 0) >= self.wide_spread:
            yield FleetProblem(Condition.SPREAD, f"cells {spread * 1000:.0f} mV apart")
        if reading.delay < -MAX_CLOCK_ERROR:
            text = f"site's clock is {duration(-reading.delay)} ahead"
            yield FleetProblem(Condition.NOTICE, text)


def _buffer_problems(site: FleetSite) -> Iterator[FleetProblem]:
    if not site.health:
        return
    buffers = site.health.buffers
    when = f"{duration(time.monotonic() - site.health_arrived_at)} ago"
    if buffered := max(each.buffered for each in buffers):
        yield FleetProblem(Condition.BUFFER, f"{counted(buffered, 'message')} buffered {when}")
    if dropped := max(each.dropped for each in buffers):
        yield FleetProblem(Condition.BUFFER, f"buffer dropped {counted(dropped, 'message')}")
    if error := next((each.store_error for each in buffers if each.store_error), None):
        yield FleetProblem(Condition.BUFFER, f"could not save {when}: {error[:MAX_NAME_LENGTH]}")


def _worst_first(row: FleetRow) -> tuple[Condition, float, str, str]:
    condition, size = row.condition, 0.0
    if condition is Condition.SPREAD and row.reading:
        size = row.reading.values["cell_delta"] or 0
    elif condition is Condition.BUFFER and row.site.health:
        size = max(each.buffered for each in row.site.health.buffers)
    return condition, -size, row.site_id, row.device or ""


def matching(rows: list[FleetRow], search: str) -> list[FleetRow]:
    words = search.casefold().split()
    return [row for row in rows if row.matches(words)] if words else rows


def summary(rows: list[FleetRow]) -> dict[str, Any]:
    """How many sites and packs there are, and how many rows are in each condition."""
    conditions = Counter(row.condition for row in rows)
    return {
        "sites": len({row.site_id for row in rows}),
        "packs": sum(1 for row in rows if row.device),
        "conditions": {each.word: conditions[each] for each in sorted(conditions)},
    }


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    for size, unit in (_DAY, "days"), (_HOUR, "h"), (_MINUTE, "min"):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds // 1:.0f} s"
