"""The record of a trip: a pack's readings around the moment when an alarm was raised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gateway.model.reading import timestamp


class IncidentReading(NamedTuple):
    """The values of a `Reading` that an incident keeps."""

    time: float
    voltage: float | None
    current: float | None
    soc: float | None
    cell_voltages: Sequence[float | None] | None
    temperatures: Sequence[float | None] | None
    mosfet_temperature: float | None


@dataclass(frozen=True, slots=True)
class IncidentEntry:
    """What a list of incidents shows of each."""

    number: int
    time: float
    name: str
    summary: str

    def as_payload(self) -> dict[str, Any]:
        when = timestamp(self.time)
        return {"number": self.number, "time": when, "name": self.name, "summary": self.summary}


@dataclass(frozen=True, slots=True)
class Incident:
    time: float
    """That of the first reading with the alarm."""
    name: str
    """The alarm."""
    summary: str
    """One sentence of fact."""
    cell: int | None
    """The number of the cell that ran away, if one did."""
    readings: Sequence[IncidentReading]

    def as_payload(self) -> dict[str, Any]:
        """The `incident` payload, which has a list for each value."""
        columns: Mapping[str, list[Any]] = {
            key: [getattr(reading, key) for reading in self.readings]
            for key in IncidentReading._fields
        }
        return {
            "time": timestamp(self.time),
            "name": self.name,
            "summary": self.summary,
            "cell": self.cell,
            "readings": {**columns, "time": [timestamp(each) for each in columns["time"]]},
        }
