"""The interface between the runtime and a family's protocol."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Final, Literal, cast

from gateway.errors import DeviceError, Refused, SendingBlocked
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
Outcome = Reading | DeviceError
"""A pack's reading, or why a reply that serves several packs has none for it."""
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

    usual_mode: ClassVar[Mode] = Mode.POLLED
    can_listen: ClassVar[bool] = False
    """Whether it is of any use on a link that cannot send."""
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
        self.may_write = False
        """Until this is set, nothing but the `read_requests` can be sent."""
        self._listed: frozenset[bytes] | None = None

    @property
    def mode(self) -> Mode:
        return self.usual_mode

    @property
    def min_stale_after(self) -> float:
        """How long a healthy pack may go without a reading, whatever the update interval."""
        return 0

    @property
    def why_not_sending(self) -> str | None:
        """The reason, if nothing can be sent now because another device depends on the bus."""
        return None

    @property
    def why_read_only(self) -> str | None:
        """The reason, if this pack takes no write on this link, though its family has writes."""
        return None

    def read_requests(self) -> Iterable[bytes]:
        """Every frame that reading may send. Some reads are one byte away from a harmful write."""
        return ()

    def check_request(self, request: bytes) -> None:
        """Raise `SendingBlocked` unless this device may send the frame."""
        if self._listed is None:
            self._listed = frozenset(self.read_requests())
        if not self.may_write and request not in self._listed:
            raise SendingBlocked("a read-only device sends nothing but its listed read requests")

    async def wait_until_ready(self) -> None:  # noqa: B027 - most drivers are ready at once
        """Called before each poll, while the other packs have the bus."""

    @abstractmethod
    def attach(self, link: Link) -> None:
        """Use this newly opened link from now on."""

    def detach(self, link: Link) -> None:
        """Stop hearing a link that stays open for other packs. The driver is not used again."""
        link.listeners[:] = [each for each in link.listeners if each is not cast("object", self)]

    @abstractmethod
    async def read(self) -> Reading:
        """A fresh reading of this pack."""

    async def probe(self) -> Collection[int] | None:
        """Get one valid reply that only this family could give, quickly, changing nothing.

        Where a reply can be another pack's than the one asked, or several packs', this returns
        their addresses.
        """
        await self.read()
        return None

    async def probe_by_write(self) -> None:
        """For a family that is `probed_last`: a read that other makes would take for a write."""
        raise NotImplementedError

    async def readings(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        """What one poll gives, by pack. Each is passed on as soon as it is yielded.

        A pack at another address takes its outcome in place of its own next poll.
        """
        yield self.bus_address.address, await self.read()

    async def refresh_info(self) -> None:
        await self.read()

    async def refresh_settings(self) -> None:
        await self.read()

    async def read_some_settings(self) -> bool:
        """Read the next part of the settings, and say whether `settings` is now renewed.

        Override it where reading them all at once would hold up the polls for seconds.
        """
        await self.refresh_settings()
        return True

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
            link,
            self.frames,
            self.gap,
            self.health,
            self.check_request,
            shares_link=self.bus_address.shares_link,
        )
