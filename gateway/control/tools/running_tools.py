"""`PackTools` for a pack that the daemon is polling already."""

import asyncio
import time
from contextlib import suppress

from gateway.control.control import Control
from gateway.control.tools.pack_tools import PackTools
from gateway.control.tools.pending_plans import PendingPlans
from gateway.errors import DeviceError, Reason, Refused, UsageError
from gateway.model import Reading
from gateway.model.identity import PackIdentity
from gateway.model.reading import timestamp
from gateway.outputs.mqtt.commands import refuse_if_read_only
from gateway.runtime.polling.device import DeviceSession

RECOVERY_TIMEOUT = 4.0
"""How long a pack that is not answering is waited for."""
MAX_WAIT_FOR_NEWS = 30.0
"""After this the same reading is given again, since the caller may have gone."""


class RunningTools(PackTools):
    """Takes readings from the daemon's own polls, and holds a broker's `adopt` to `allow`."""

    def __init__(
        self, control: Control, plans: PendingPlans, session: DeviceSession, *, is_local: bool
    ) -> None:
        """`is_local` says whether the caller is on the gateway's own machine."""
        super().__init__(control, plans)
        self._session = session
        self._is_local = is_local

    async def wait_for_first_poll(self) -> None:
        """A daemon that has just started would call a sound pack offline."""
        health = self._control.battery.health
        if not (health.readings or health.last_error):
            await self._wait_for_a_reading()

    async def _live_reading(self, after: str | None) -> Reading:
        give_up_at = time.monotonic() + MAX_WAIT_FOR_NEWS
        while True:
            reading = self._session.live_reading
            if reading and (timestamp(reading.time) != after or time.monotonic() > give_up_at):
                return reading
            await self._wait_for_a_reading()
            if not (reading or self._session.live_reading):
                raise DeviceError(self._why_no_reading())

    async def _adopt(self) -> PackIdentity:
        if self._is_local:
            return await super()._adopt()
        try:
            refuse_if_read_only(self._control.origin)
            return await self._control.adopt_if_allowed()
        except Refused as refusal:
            if refusal.reason is Reason.NOT_ALLOWED:  # as for a write that is not allowed
                raise UsageError(str(refusal)) from None
            raise

    async def _wait_for_a_reading(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._control.next_reading(), RECOVERY_TIMEOUT)

    def _why_no_reading(self) -> str:
        battery = self._control.battery
        return f"{battery.id} is offline: {battery.health.last_error or 'it has not answered yet'}"
