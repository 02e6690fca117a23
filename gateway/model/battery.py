"""A pack or a bank as the outputs see it, and what they are told about it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from gateway.model.alarms import Alarm
from gateway.model.cells import CellReport
from gateway.model.command import Origin, Result
from gateway.model.incident import Incident
from gateway.model.info import DeviceInfo
from gateway.model.quantities import Quantity
from gateway.model.reading import HistoryRecord, Reading, timestamp
from gateway.model.setting import Setting
from gateway.model.values import Value

BANK_SUFFIX = "_bank"


@dataclass(slots=True)
class Health:
    """Counters of one device's link, since the start."""

    readings: int = 0
    timeouts: int = 0
    bad_frames: int = 0
    reconnects: int = 0
    implausible: int = 0
    """Readings that were withheld for their values."""
    last_error: str | None = None
    signal_strength: int | None = None
    """In dBm, when its Bluetooth link was last opened. BlueZ does not measure an open one."""


@dataclass(slots=True, eq=False)
class Battery:
    """A pack or a bank as it is published: its latest reading, identity and settings."""

    id: str
    name: str
    protocol: str
    stale_after: float
    link: str | None = None
    """The link in words, such as a port's path; `None` for a bank."""
    is_bluetooth: bool = False
    controls: tuple[Setting, ...] = ()
    """What may be written without a confirmation."""
    own_quantities: tuple[Quantity, ...] = ()
    """Its family's keys of `extra` that are sensors."""
    takes_commands: bool = False
    """Whether its `allow` has anything in it."""
    adopted: bool = True
    """False while the pack that answers is not the one known under this id."""
    online: bool = False
    reading: Reading | None = None
    """The latest one, which is stale unless the battery is online."""
    read_at: float = 0.0
    """When that came, on the monotonic clock."""
    info: DeviceInfo | None = None
    settings: Mapping[str, Value] | None = None
    cells: CellReport | None = None
    """`None` for a bank, and for a pack that has reported no cells with a current."""
    may_report_totals: bool = True
    """False once it is known that it reports no totals as `<id>_bank`."""
    health: Health = field(default_factory=Health)


@dataclass(frozen=True, slots=True)
class Event:
    """An alarm or a warning that was raised or cleared."""

    time: float
    type: Literal["raised", "cleared"]
    level: Literal["alarm", "warning"]
    name: Alarm

    def as_payload(self) -> dict[str, Any]:
        return asdict(self) | {"time": timestamp(self.time)}


class Output:
    """Receives what happens to batteries. No method may wait, so no output delays a poll."""

    def on_availability(self, battery: Battery) -> None:
        """It went online or offline. When it goes online, `reading` is already the fresh one."""

    def on_reading(self, battery: Battery, reading: Reading) -> None: ...

    def on_event(self, battery: Battery, event: Event) -> None: ...

    def on_info(self, battery: Battery) -> None: ...

    def on_settings(self, battery: Battery) -> None: ...

    def on_cells(self, battery: Battery) -> None:
        """`cells` is due to be published: at once for a finding, and else at most hourly."""

    def on_history(self, battery: Battery, record: HistoryRecord, origin: Origin) -> None:
        """A record of the download that `origin` has asked for."""

    def on_incident(self, device_id: str, incident: Incident) -> None:
        """An incident has ended. It may be one of the last run, and its device be gone."""

    def on_removed(self, battery: Battery) -> None:
        """It has been taken out of the running gateway, or has been given another id."""

    def on_result(self, device_id: str, result: Result) -> None:
        """A command was answered. The id may be one that no battery has."""
