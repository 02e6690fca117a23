"""Derives the entries that accompany a protection, so that each protection is stated once.

`X_protection` brings `X_release`, `X_warning` and `X_warning_release`, with its unit and bounds,
and the switches `X_protection_enabled` and `X_warning_enabled`.
"""

from collections.abc import Iterator
from dataclasses import replace

from gateway.model.catalogue.entry import Entry, Hazard


def protection_switch(name: str, help_text: str) -> Entry:
    """A switch that is maintenance to turn off. `X_enabled` puts the limit `X` in force."""
    limit = name.removesuffix("_enabled")
    return Entry(name, help_text, hazard=Hazard(position=False), enables=limit)


def upper_limit(protection: Entry) -> Iterator[Entry]:
    """A protection that trips on a rising value, with its companions."""
    for trip, release in _trips_and_releases(protection, "above", "below"):
        yield trip
        yield replace(release, below=(trip.name,))
    yield from _switches(protection)


def lower_limit(protection: Entry, opposite: Entry | None = None) -> Iterator[Entry]:
    """A protection that trips on a falling value. It must stay clear of its `opposite`."""
    uppers = _trips_and_releases(opposite, "above", "below") if opposite else []
    for index, (trip, release) in enumerate(_trips_and_releases(protection, "below", "above")):
        if uppers:
            high_trip, high_release = (entry.name for entry in uppers[index])
            yield replace(trip, below=(high_trip,), at_most=(*trip.at_most, high_release))
            yield replace(release, above=(trip.name,), at_most=(high_trip,))
        else:
            yield from (trip, replace(release, above=(trip.name,)))
    yield from _switches(protection)


def window(lower: Entry, upper: Entry) -> Iterator[Entry]:
    """The two protections that keep one value between them."""
    yield from upper_limit(upper)
    yield from lower_limit(lower, upper)


def _trips_and_releases(protection: Entry, trips: str, ends: str) -> list[tuple[Entry, Entry]]:
    stem, words = _condition(protection)

    def companion(suffix: str, help_text: str) -> Entry:
        return Entry(stem + suffix, help_text, protection.unit, protection.within)

    release = companion("_release", f"The {words} protection ends {ends} this.")
    warning = companion("_warning", f"The BMS warns of {words} {trips} this.")
    warning_release = companion("_warning_release", f"The {words} warning ends {ends} this.")
    if trips == "above":
        warning = replace(warning, capped_by=protection.name)
    else:
        warning = replace(warning, floored_by=protection.name)
    return [(protection, release), (warning, warning_release)]


def _switches(protection: Entry) -> Iterator[Entry]:
    stem, words = _condition(protection)
    yield protection_switch(f"{stem}_protection_enabled", f"Whether the BMS trips on {words}.")
    yield Entry(f"{stem}_warning_enabled", f"Whether the BMS warns of {words}.")


def _condition(protection: Entry) -> tuple[str, str]:
    """What a protection guards against: as the stem of a name, and in words."""
    first, *rest = protection.label.split()[:-1]
    words = " ".join([first if first.isupper() else first.lower(), *rest])
    return protection.name.removesuffix("_protection"), words
