"""The reading of packs in parallel, worked out from theirs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean

from gateway.model.alarms import Alarm
from gateway.model.reading import Reading


def capacity_of(pack: Reading) -> float | None:
    """As the pack reports it, or else as its remaining charge implies it."""
    if reported := pack.full_capacity or pack.rated_capacity:
        return reported
    if pack.soc and pack.remaining_capacity and pack.remaining_capacity > 0:
        return 100 * pack.remaining_capacity / pack.soc
    return None


def combine(
    readings: Mapping[str, Reading],
    missing: Sequence[str],
    capacities: Mapping[str, float] | None = None,
) -> Reading:
    """`capacities` are the packs' weights, as far as they are known better than from `readings`."""
    packs = list(readings.values())

    def known(key: str) -> list[float]:
        return [value for pack in packs if (value := getattr(pack, key)) is not None]

    def total(key: str, digits: int = 2) -> float | None:
        """A sum that lacks a pack would be smaller, and look just as true."""
        is_whole = not missing and len(known(key)) == len(packs)
        return round(sum(known(key)), digits) + 0.0 if is_whole else None

    def any_pack(key: str) -> bool | None:
        is_whole = not missing and len(known(key)) == len(packs)
        return any(known(key)) or (False if is_whole else None)

    lowest = _extreme(min, {pack: reading.cell_min for pack, reading in readings.items()})
    highest = _extreme(max, {pack: reading.cell_max for pack, reading in readings.items()})
    probes = [probe for pack in packs for probe in pack.temperatures or () if probe is not None]
    return Reading(
        time=max(pack.time for pack in packs),
        voltage=round(fmean(known("voltage")), 2) if known("voltage") else None,
        current=total("current"),
        power=total("power", 1),
        soc=None if missing else _weighted_soc(readings, capacities or {}),
        remaining_capacity=total("remaining_capacity"),
        full_capacity=total("full_capacity"),
        rated_capacity=total("rated_capacity"),
        cell_min=readings[lowest].cell_min if lowest else None,
        cell_min_number=readings[lowest].cell_min_number if lowest else None,
        cell_max=readings[highest].cell_max if highest else None,
        cell_max_number=readings[highest].cell_max_number if highest else None,
        charge_enabled=any_pack("charge_enabled"),
        discharge_enabled=any_pack("discharge_enabled"),
        balancing=any_pack("balancing"),
        alarms=_union(pack.alarms for pack in packs),
        warnings=_union(pack.warnings for pack in packs),
        extra={
            "missing_members": list(missing),
            "cell_min_pack": lowest,
            "cell_max_pack": highest,
            "temperature_min": min(probes, default=None),
            "temperature_max": max(probes, default=None),
        },
    )


def _weighted_soc(readings: Mapping[str, Reading], capacities: Mapping[str, float]) -> float | None:
    if all(pack.soc == 0 for pack in readings.values()):
        return 0.0  # whatever the weights, which an empty pack does not imply
    charge = capacity = 0.0
    for name, pack in readings.items():
        if pack.soc is None or not (weight := capacities.get(name) or capacity_of(pack)):
            return None
        charge, capacity = charge + pack.soc * weight, capacity + weight
    return round(charge / capacity, 1)


def _extreme(
    pick: Callable[[list[tuple[float, str]]], tuple[float, str]], cells: Mapping[str, float | None]
) -> str | None:
    known = [(volts, pack) for pack, volts in cells.items() if volts is not None]
    return pick(known)[1] if known else None


def _union(lists: Iterable[list[Alarm] | None]) -> list[Alarm] | None:
    known = [alarms for alarms in lists if alarms is not None]
    return list(dict.fromkeys(alarm for alarms in known for alarm in alarms)) if known else None
