"""The driver for a BMS that the aiobmsble library reads."""

from typing import TYPE_CHECKING, cast

from gateway.errors import FrameError, NoReply
from gateway.links.link import Link
from gateway.model import Reading
from gateway.protocols.aiobmsble.telemetry import build_info, build_reading
from gateway.protocols.base.driver import Driver

if TYPE_CHECKING:
    from gateway.protocols.aiobmsble.link import LibraryLink


class LibraryDriver(Driver):
    always_has_settings = False
    _link: "LibraryLink"
    _is_identified = False

    def attach(self, link: Link) -> None:
        self._link = cast("LibraryLink", link)
        self._is_identified = False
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
        """Read the identity once a connection, since asking interrupts a streaming model."""
        if not self._is_identified:
            link = self._link
            self.info = build_info(link.model, link.make, await link.identity())
            self._is_identified = True

    async def refresh_settings(self) -> None:
        """The library reads none."""
