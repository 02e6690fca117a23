"""The interface between the runtime and a family's protocol."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Final, Literal

from gateway.errors import Refused
from gateway.links.link import Link
from gateway.model.battery import Health
from gateway.model.info import DeviceInfo
from gateway.model.reading import HistoryRecord, Reading
from gateway.model.setting import Setting, Snapshot
from gateway.model.values import Value
from gateway.protocols.base.framing import FrameFormat
from gateway.protocols.base.own_keys import OwnKey
from gateway.protocols.base.requester import Requester

TOTALS: Final = "totals"
PackKey = int | Literal["totals"]
"""Whose reading it is: the pack at an address, or all the packs of a master together."""


class Mode(Enum):
    """Who speaks first on a family's link."""

    POLLED = auto()
    """The BMS answers requests, so the packs on a link take turns."""
    STREAMING = auto()
    """The BMS sends by itself once it has been asked to."""
    LISTENING = auto()
    """The traffic is meant for another device, and the link refuses to send."""


@dataclass(frozen=True, slots=True)
class BusAddress:
    """Which of the devices on a link is meant: its address, and its family's own keys."""

    address: int = 0
    own_keys: Mapping[str, Any] = field(default_factory=dict)
    shares_link: bool = False

    def __getitem__(self, key: OwnKey) -> Any:
        return self.own_keys.get(key.name, key.default)


class Driver(ABC):
    """Reads and writes one pack, through any number of connections.

    Only one call runs at a time. Methods raise `DeviceError` when the BMS fails them, and
    `LinkError` when the link does.
    """

    mode: Mode = Mode.POLLED
    reads_everything: ClassVar[bool] = False
    """Whether each reading renews `info` and `settings` too."""
    always_has_settings: ClassVar[bool] = True
    """If not, silence may mean that there are none, so they are asked for again only rarely."""

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        self.bus_address = bus_address
        self.health = health
        self.info: DeviceInfo | None = None
        self.settings: Mapping[str, Value] | None = None
        """As last read. Replaced on a change, never altered."""
        self.may_report_totals = False
        """Whether `readings` may yield `TOTALS`, as far as is known yet."""

    @abstractmethod
    def attach(self, link: Link) -> None:
        """Use this newly opened link from now on."""

    @abstractmethod
    async def read(self) -> Reading:
        """A fresh reading of this pack."""

    async def probe(self) -> None:
        """Get one valid reply that only this family could give, quickly, changing nothing."""
        await self.read()

    async def readings(self) -> AsyncIterator[tuple[PackKey, Reading]]:
        """What one poll gives, by pack. Each is published as soon as it is yielded."""
        yield self.bus_address.address, await self.read()

    async def refresh_info(self) -> None:
        await self.read()

    async def refresh_settings(self) -> None:
        await self.read()

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        """What the BMS holds now for these settings and those that they must agree with."""
        await self.refresh_settings()
        return Snapshot(self.settings or {})

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        """Send one setting, or several of one block, straight after `read_values`.

        Raises `Refused` only if nothing was sent.
        """
        raise Refused("this protocol is read-only")

    async def write_another_way(self, changes: Mapping[Setting, Value]) -> bool:
        """Send a write that changed nothing in the protocol's second form, if it has one."""
        return False

    def history(self) -> AsyncIterator[HistoryRecord]:
        """The BMS's own log, oldest first. Other calls may run between two records."""
        raise Refused("this BMS offers no history")


class PolledDriver(Driver):
    """The driver for a BMS that speaks only when it is asked."""

    frames: ClassVar[FrameFormat]
    gap: ClassVar[float]
    """The quiet that the BMS needs before a request."""
    requester: Requester

    def attach(self, link: Link) -> None:
        self.requester = Requester(
            link, self.frames, self.gap, self.health, shares_link=self.bus_address.shares_link
        )
