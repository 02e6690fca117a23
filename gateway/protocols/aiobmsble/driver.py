"""The driver for a BMS that the aiobmsble library reads."""

from typing import TYPE_CHECKING, cast

from gateway.errors import FrameError, LinkError, NoReply
from gateway.links.link import Link
from gateway.model import Reading
from gateway.protocols.aiobmsble.telemetry import build_info, build_reading
from gateway.protocols.base.driver import Driver

if TYPE_CHECKING:
    from gateway.protocols.aiobmsble.link import LibraryLink

# Some modules hang up when their device information is read without pairing.
MAX_LINKS_LOST_TO_IDENTITY = 2


class LibraryDriver(Driver):
    always_has_settings = False
    _link: "LibraryLink"
    _links_lost_to_identity = 0

    def attach(self, link: Link) -> None:
        self._link = cast("LibraryLink", link)
        self.info = self.info or build_info(self._link.model, self._link.make)

    async def read(self) -> Reading:
        try:
            return build_reading(self._link.model, await self._link.sample())
        except NoReply:
            self.health.timeouts += 1
            raise
        except FrameError:
            self.health.bad_frames += 1
            raise

    async def refresh_info(self) -> None:
        if self._links_lost_to_identity >= MAX_LINKS_LOST_TO_IDENTITY:
            return
        link = self._link
        was_up = not link.lost
        try:
            self.info = build_info(link.model, link.make, await link.identity())
        except LinkError:
            if was_up:
                self._links_lost_to_identity += 1
            raise
        self._links_lost_to_identity = 0

    async def refresh_settings(self) -> None:
        """The library reads none."""
