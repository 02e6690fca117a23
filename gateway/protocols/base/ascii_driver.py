"""What the drivers of PACE and Pylontech share."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import ClassVar

from gateway.errors import NoReply, SendingBlocked
from gateway.model import Reading
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.driver import Mode, Outcome, PackKey
from gateway.protocols.base.guarded import GuardedDriver


class AsciiDriver(GuardedDriver):
    """A guarded driver that says why a master's traffic gives it no reading."""

    frames = ascii_envelope.FRAMES
    protocol: ClassVar[str]

    async def read(self) -> Reading:
        with self._explaining_the_traffic():
            return await super().read()

    async def readings(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        with self._explaining_the_traffic():
            async for each in super().readings():
                yield each

    @abstractmethod
    def _why_not_overheard(self, frame: Envelope) -> str | None:
        """Why traffic with this frame of our protocol has no readings of this pack, if known."""

    @contextmanager
    def _explaining_the_traffic(self) -> Iterator[None]:
        was_listening = self.mode is Mode.LISTENING
        try:
            yield
        except (NoReply, SendingBlocked):
            latest = self._monitor.foreign_frame if self._monitor.has_master else None
            frame = ascii_envelope.parse_if_intact(latest or b"")
            if frame and was_listening:
                reason = dialects.mismatch(frame, self.protocol) or self._why_not_overheard(frame)
                if reason:
                    raise SendingBlocked(
                        f"{self.why_not_sending}. Its traffic gives no readings: {reason}"
                    ) from None
            raise
