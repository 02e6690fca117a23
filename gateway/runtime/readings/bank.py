"""Packs in parallel, shown as one battery."""

from collections.abc import Sequence

from gateway.log import FaultLog
from gateway.model.battery import Battery
from gateway.model.parallel import capacity_of, combine
from gateway.runtime.readings.pipeline import Pipeline

# Below this, rounding makes the capacity that the remaining charge implies too rough.
_MIN_SOC_FOR_CAPACITY = 10


class Bank:
    """Combines its members' readings once each online member has a new one.

    A change of an alarm or a switch is reported at once.
    """

    def __init__(self, pipeline: Pipeline, members: Sequence[Pipeline]) -> None:
        self._pipeline = pipeline
        self._member_pipelines = list(members)
        self._members = [member.battery for member in members]
        self._with_new_reading: set[str] = set()
        self._flags: dict[str, object] = {}
        self._capacities: dict[str, float] = {}
        self._faults = FaultLog(device=pipeline.battery.id)
        for member in members:
            member.banks.append(self._on_member_changed)

    def stop(self) -> None:
        """It may be called twice, by a change and by a stop of the gateway."""
        while self._member_pipelines:
            self._member_pipelines.pop().banks.remove(self._on_member_changed)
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
        is_better = (reading.soc or 0) >= _MIN_SOC_FOR_CAPACITY or member.id not in self._capacities
        if is_better and (capacity := capacity_of(reading)):
            self._capacities[member.id] = capacity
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
            self._pipeline.publish(combine(readings, missing, self._capacities), power)
