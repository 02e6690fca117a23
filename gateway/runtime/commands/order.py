"""Keeps related settings in order, such as a protection and its release."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.errors import Reason, Refused
from gateway.model import Setting, Value
from gateway.model.catalogue import CATALOGUE
from gateway.model.catalogue.entry import Entry

Values = Mapping[str, Value]


class Pair(NamedTuple):
    lower: str
    higher: str
    is_strict: bool = True
    """If not, the two may be equal, and a pack that holds them out of order may keep them so."""

    def holds(self, values: Values) -> bool:
        if self.lower not in values or self.higher not in values:
            return True
        lower, higher = float(values[self.lower]), float(values[self.higher])
        return lower < higher if self.is_strict else lower <= higher


def _pairs(entry: Entry) -> Iterator[Pair]:
    yield from (Pair(entry.name, higher) for higher in entry.below)
    yield from (Pair(lower, entry.name) for lower in entry.above)
    yield from (Pair(entry.name, higher, is_strict=False) for higher in entry.at_most)
    yield from (Pair(lower, entry.name, is_strict=False) for lower in entry.at_least)


PAIRS = tuple(pair for entry in CATALOGUE.values() for pair in _pairs(entry))


def _own_pairs(entry: Entry) -> Iterator[Pair]:
    """The pairs that count only when this entry's setting is written."""
    if entry.capped_by:
        yield Pair(entry.name, entry.capped_by, is_strict=False)
    if entry.floored_by:
        yield Pair(entry.floored_by, entry.name, is_strict=False)


def breaches(current: Values, changes: Values, at_start: Values | None = None) -> Iterator[str]:
    """How the changes would put pairs out of order. Real packs hold odd values elsewhere.

    `at_start` is what the pack held before the command's first step, if that is past.
    """
    after = {**current, **changes}
    touched = [pair for pair in PAIRS if pair.lower in changes or pair.higher in changes]
    for pair in (*touched, *(pair for name in changes for pair in _own_pairs(CATALOGUE[name]))):
        was_in_order = pair.holds(current) and pair.holds(at_start or current)
        if not pair.holds(after) and (pair.is_strict or was_in_order):
            relation = "below" if pair.is_strict else "at or below"
            yield (
                f"{pair.lower} ({after[pair.lower]}) must be {relation} "
                f"{pair.higher} ({after[pair.higher]})"
            )


def check_order(current: Values, changes: Values, at_start: Values | None = None) -> None:
    for breach in breaches(current, changes, at_start):
        raise Refused(f"{breach}; change both in one command if need be.", Reason.UNSAFE)


def next_step(current: Values, changes: Mapping[Setting, Value]) -> dict[Setting, Value]:
    """The first of the changes that keeps every pair in order, with the rest of its block."""
    steps = [
        {
            other: value
            for other, value in changes.items()
            if other is setting or (setting.block and other.block == setting.block)
        }
        # If the cell count does not take, the limits that were meant for it are not written.
        for setting in sorted(changes, key=lambda setting: setting.name != "cell_count")
    ]

    def keeps_order(step: dict[Setting, Value]) -> bool:
        after = {**current, **{setting.name: value for setting, value in step.items()}}
        return all(pair.holds(after) or not pair.holds(current) for pair in PAIRS)

    # Only a backup, which may itself hold odd values, can leave no such step.
    return next(filter(keeps_order, steps), steps[0])
