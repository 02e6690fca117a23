"""Packs in parallel, shown as one battery."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean

from gateway.log import FaultLog
from gateway.model import Alarm, Reading
from gateway.model.battery import Battery
from gateway.runtime.readings.pipeline import Pipeline


class Bank:
    """Combines its members' readings once each online member has a new one.

    A change of an alarm or a switch is reported at once.
    """

    def __init__(self, pipeline: Pipeline, members: Sequence[Pipeline]) -> None:
        self._pipeline = pipeline
        self._member_pipelines = members
        self._members = [member.battery for member in members]
        self._with_new_reading: set[str] = set()
        self._flags: dict[str, object] = {}
        self._faults = FaultLog(device=pipeline.battery.id)
        for member in members:
            member.banks.append(self._on_member_changed)

    def stop(self) -> None:
        for member in self._member_pipelines:
            member.banks.remove(self._on_member_changed)
        self._pipeline.go_offline()

    def _on_member_changed(self, member: Battery) -> None:
        try:
            self._report_if_due(is_urgent=self._note(member))
        except Exception as bug:  # noqa: BLE001 - it must not stop the member's polls
            self._faults.report("a bug stopped a bank's reading", bug=bug)

    def _note(self, member: Battery) -> bool:
        """Record the member's new state, and say whether an alarm or a switch has changed."""
        if not (member.online and (reading := member.reading)):
            self._with_new_reading.discard(member.id)
            return False
        self._with_new_reading.add(member.id)
        flags = reading.alarms, reading.warnings, reading.charge_enabled, reading.discharge_enabled
        before, self._flags[member.id] = self._flags.get(member.id, flags), flags
        return flags != before

    def _report_if_due(self, *, is_urgent: bool) -> None:
        readings = {m.id: m.reading for m in self._members if m.online and m.reading}
        if not readings:
            self._pipeline.go_offline()
        elif is_urgent or self._with_new_reading >= readings.keys():
            self._with_new_reading.clear()
            missing = [member.id for member in self._members if not member.online]
            self._pipeline.battery.stale_after = max(m.stale_after for m in self._members)
            power = sum(reading.power or 0 for reading in readings.values())
            self._pipeline.publish(combine(readings, missing), power)


def combine(readings: Mapping[str, Reading], missing: Sequence[str]) -> Reading:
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
        soc=None if missing else _weighted_soc(packs),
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


def _weighted_soc(packs: Sequence[Reading]) -> float | None:
    charge = capacity = 0.0
    for pack in packs:
        if pack.soc is None or not (weight := pack.full_capacity or pack.rated_capacity):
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
