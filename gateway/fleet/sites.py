"""The latest that is known of each site and its packs."""

import time
from dataclasses import dataclass, field

from gateway.fleet.payloads import (
    MAX_NAME_LENGTH,
    AlarmsPayload,
    BadMessage,
    CellsPayload,
    HealthPayload,
    InfoPayload,
    RisenCellPayload,
    SiteMessage,
    StatePayload,
    parse,
)

# Bounds on what a site that invents ids can make us hold.
MAX_SITES = 200_000
MAX_PACKS_PER_SITE = 1000
MAX_FLAGS = 64
MAX_CLOCK_ERROR = 60.0


@dataclass(frozen=True, slots=True)
class LastReading:
    """The part of a reading that the view shows."""

    time: float
    """By the site's clock."""
    delay: float
    """From then until it arrived, by ours. It is negative if the site's clock is ahead."""
    arrived_at: float
    """On the monotonic clock."""
    values: dict[str, float | None]

    @property
    def age(self) -> float:
        """A reading that waited in a queue is old already, and no clock makes one younger."""
        return time.monotonic() - self.arrived_at + max(self.delay, 0)


VALUE_KEYS = ("soc", "voltage", "current", "power", "cell_delta")


@dataclass(slots=True)
class FleetPack:
    """A pack or a bank. `None` is not known."""

    is_available: bool | None = None
    name: str | None = None
    protocol: str | None = None
    is_adopted: bool | None = None
    risen: list[RisenCellPayload] | None = None
    settings: bytes | None = None
    reading: LastReading | None = None
    alarms: list[str] | None = None
    """These and the warnings are from the retained `alarms` or a reading, whichever came last."""
    warnings: list[str] | None = None

    def note_alarms(self, payload: AlarmsPayload | StatePayload) -> None:
        """A reading that does not report them clears none."""
        if payload.alarms is not None:
            self.alarms = payload.alarms[:MAX_FLAGS]
        if payload.warnings is not None:
            self.warnings = payload.warnings[:MAX_FLAGS]


@dataclass(slots=True)
class FleetSite:
    is_online: bool | None = None
    health: HealthPayload | None = None
    health_arrived_at: float = 0
    packs: dict[str, FleetPack] = field(default_factory=dict)


class Fleet:
    """All sites on a broker, by their ids."""

    def __init__(self) -> None:
        self.sites: dict[str, FleetSite] = {}
        self.is_connected = False
        """Whether we would hear of a change. While not, nothing is known to be online."""

    def take(self, message: SiteMessage) -> None:
        """Raises `BadMessage`, and then changes nothing."""
        message.check_size()
        if not message.payload and message.kind not in {"state", "health"}:
            self._clear(message)
        elif message.device is None:
            self._take_of_site(message)
        else:
            self._take_of_pack(message)

    def forget_availability(self) -> None:
        """For a lost connection. The broker tells it anew, unless it has come back empty."""
        self.is_connected = False
        for site in self.sites.values():
            site.is_online = None
            for pack in site.packs.values():
                pack.is_available = None

    def _take_of_site(self, message: SiteMessage) -> None:
        if message.kind == "status":
            is_online = _is_online(message)
            self._site(message).is_online = is_online
        elif message.kind == "health":
            health, site = parse(HealthPayload, message), self._site(message)
            site.health, site.health_arrived_at = health, time.monotonic()

    def _take_of_pack(self, message: SiteMessage) -> None:
        match message.kind:
            case "state":
                state = parse(StatePayload, message)
                reading, pack = _last_reading(state, message), self._pack(message)
                pack.reading = reading
                pack.note_alarms(state)
            case "alarms":
                active, pack = parse(AlarmsPayload, message), self._pack(message)
                pack.alarms = pack.warnings = None
                pack.note_alarms(active)
            case "availability":
                is_online = _is_online(message)
                self._pack(message).is_available = is_online
            case "info":
                info, pack = parse(InfoPayload, message), self._pack(message)
                pack.name = info.name and info.name[:MAX_NAME_LENGTH]
                pack.protocol, pack.is_adopted = info.protocol, info.adopted
            case "cells":
                risen = parse(CellsPayload, message).risen
                self._pack(message).risen = risen and risen[:MAX_FLAGS]
            case "settings":
                self._pack(message).settings = message.payload

    def _clear(self, message: SiteMessage) -> None:
        """An empty payload clears a retained topic, as when a pack or a site is removed."""
        if not (site := self.sites.get(message.site)):
            return
        if message.kind == "status":
            del self.sites[message.site]
        elif message.device and (pack := site.packs.get(message.device)):
            match message.kind:
                case "availability":
                    del site.packs[message.device]
                case "info":
                    pack.name = pack.protocol = pack.is_adopted = None
                case "alarms":
                    pack.alarms = pack.warnings = None
                case "cells":
                    pack.risen = None
                case "settings":
                    pack.settings = None

    def _site(self, message: SiteMessage) -> FleetSite:
        if message.site not in self.sites:
            if len(self.sites) >= MAX_SITES:
                raise BadMessage(f"there are more than {MAX_SITES} sites")
            self.sites[message.site] = FleetSite()
        return self.sites[message.site]

    def _pack(self, message: SiteMessage) -> FleetPack:
        packs, device = self._site(message).packs, str(message.device)
        if device not in packs:
            if len(packs) >= MAX_PACKS_PER_SITE:
                raise BadMessage(f"the site has more than {MAX_PACKS_PER_SITE} packs")
            packs[device] = FleetPack()
        return packs[device]


def _is_online(message: SiteMessage) -> bool:
    if message.payload not in {b"online", b"offline"}:
        raise BadMessage("it is neither online nor offline")
    return message.payload == b"online"


def _last_reading(state: StatePayload, message: SiteMessage) -> LastReading:
    read_at = state.time.timestamp()
    delay = time.time() - read_at
    if message.is_retained and delay < -MAX_CLOCK_ERROR:
        raise BadMessage("it is retained and dated in the future, so its age cannot be told")
    values = {key: getattr(state, key) for key in VALUE_KEYS}
    return LastReading(read_at, delay, time.monotonic(), values)
