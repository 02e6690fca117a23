"""What sites publish, checked before it is used, since anyone with a site's login can send it."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from gateway.log import FaultLog

MAX_PAYLOAD_BYTES = 256_000
MAX_NAME_LENGTH = 200
MAX_ITEMS = 1000
MAX_NUMBER = 1e15
_MAX_SITES_COUNTED = 10_000

Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=0, le=MAX_NUMBER)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Names = Annotated[list[Name], Field(max_length=MAX_ITEMS)]
Numbers = Annotated[list[Number | None], Field(max_length=MAX_ITEMS)]
# The span of a database's timestamps, in round years.
Time = Annotated[
    AwareDatetime, Field(ge=datetime(1970, 1, 1, tzinfo=UTC), le=datetime(2200, 1, 1, tzinfo=UTC))
]


class BadMessage(Exception):
    """A message cannot be used. The text says why."""


@dataclass(frozen=True, slots=True)
class SiteMessage:
    """A message from `<base topic>/<site>/<kind>` or `<base topic>/<site>/<device>/<kind>`."""

    site: str
    device: str | None
    kind: str
    payload: bytes
    is_retained: bool = False

    def check_size(self) -> None:
        ids = [self.site] if self.device is None else [self.site, self.device]
        if not all(0 < len(each) <= MAX_NAME_LENGTH for each in ids):
            raise BadMessage(f"an id in its topic is empty, or longer than {MAX_NAME_LENGTH}")
        if len(self.payload) > MAX_PAYLOAD_BYTES:
            raise BadMessage(f"it is larger than {MAX_PAYLOAD_BYTES // 1000} kB")


class Payload(BaseModel):
    """Unknown keys are ignored and missing ones are `None`, so any release of a site will do."""

    model_config = ConfigDict(strict=True)


class StatePayload(Payload):
    """`state` and `backfill`."""

    time: Time
    voltage: Number | None = None
    current: Number | None = None
    power: Number | None = None
    soc: Number | None = None
    soh: Number | None = None
    remaining_capacity: Number | None = None
    full_capacity: Number | None = None
    rated_capacity: Number | None = None
    cycles: Number | None = None
    cell_voltages: Numbers | None = None
    cell_min: Number | None = None
    cell_max: Number | None = None
    cell_delta: Number | None = None
    cell_min_number: Number | None = None
    cell_max_number: Number | None = None
    temperatures: Numbers | None = None
    mosfet_temperature: Number | None = None
    ambient_temperature: Number | None = None
    charge_enabled: bool | None = None
    discharge_enabled: bool | None = None
    balancing: bool | None = None
    alarms: Names | None = None
    warnings: Names | None = None
    energy_in: Number | None = None
    energy_out: Number | None = None
    extra: dict[str, Any] | None = None


class AlarmsPayload(Payload):
    alarms: Names | None = None
    warnings: Names | None = None


class EventPayload(Payload):
    time: Time
    type: Annotated[str, Field(pattern="^(raised|cleared)$")]
    level: Name
    name: Name


class InfoPayload(Payload):
    protocol: Name | None = None
    name: str | None = None
    adopted: bool | None = None


class RisenCellPayload(Payload):
    cell: Count
    by: Number
    since: Name | None = None


class CellsPayload(Payload):
    risen: Annotated[list[RisenCellPayload], Field(max_length=MAX_ITEMS)] | None = None


class BufferHealth(Payload):
    """One broker's part of `health`."""

    buffered: Count = 0
    dropped: Count = 0
    store_error: str | None = None
    interval: Number = 0


class HealthPayload(BufferHealth):
    """Its own counters are those of the broker that it came through."""

    broker: BufferHealth | None = None
    uplink: BufferHealth | None = None

    @property
    def buffers(self) -> list[BufferHealth]:
        return [each for each in (self, self.broker, self.uplink) if each]


_PayloadT = TypeVar("_PayloadT", bound=Payload)


def parse(shape: type[_PayloadT], message: SiteMessage) -> _PayloadT:
    """Raises `BadMessage`."""
    try:
        return shape.model_validate_json(message.payload)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        key = first["loc"][0] if first["loc"] else "payload"
        raise BadMessage(f"{key}: {first['msg']}") from None


class PassedOver:
    """Counts the messages that could not be used, and logs a few of them."""

    def __init__(self) -> None:
        self.total = 0
        self.by_site: Counter[str] = Counter()
        self._faults = FaultLog()

    def note(self, message: SiteMessage, reason: BadMessage) -> None:
        self.total += 1
        site = message.site[:MAX_NAME_LENGTH]
        if site in self.by_site or len(self.by_site) < _MAX_SITES_COUNTED:
            self.by_site[site] += 1
        self._faults.report(
            f"passed over a {message.kind} message of the site {site}: {reason}", kind=site or "/"
        )
