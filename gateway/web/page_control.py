"""A pack's `Control` as the page may use it, which is within `web.allow`."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus

from gateway.control.control import Control
from gateway.control.inventory import Inventory
from gateway.control.plan import Plan
from gateway.errors import Reason, Refused
from gateway.model import Access, Setting
from gateway.model.command import Origin
from gateway.web.exchange import Rejection, bad_fields

PAGE = Origin("page", {Reason.NEEDS_CONFIRMATION: "confirm it with the id {device}"})
_WHERE_TO_ALLOW = "Change that on the app's Configuration tab, or with web.allow in gateway.toml."


@dataclass(frozen=True)
class PageControls:
    """Opens a `Control` for each request, and holds its writes to `web.allow`."""

    inventory: Inventory
    allow: Collection[Access]

    @contextmanager
    def open(self, device_id: str) -> Iterator[Control]:
        if device_id not in self.inventory.site.sessions:
            raise Rejection(HTTPStatus.NOT_FOUND, "There is no such pack.")
        with self.inventory.control(device_id, PAGE) as control:
            yield control

    def why_locked(self, control: Control, setting: Setting) -> str | None:
        """Why the page cannot write this setting, whatever its value."""
        if not setting.writable:
            return "It can only be read."
        if control.device.endpoint.listen_only:
            return "This device only listens, so nothing can be written to it."
        if not self.allow:
            return f"The page may write nothing. {_WHERE_TO_ALLOW}"
        if not control.device.config.allow:
            return "This device is read-only. To allow changes, edit it on its Device tab."
        if setting.access not in self.allow:
            return _beyond_allow(setting.access)
        if setting.access not in control.device.config.allow:
            return f'This device does not allow "{setting.access}". Edit it on its Device tab.'
        return None

    async def hazards(self, control: Control, plan: Plan) -> list[str]:
        """What makes the plan maintenance. Raises `Refused` if the page may not write it."""
        for name in plan.changes:
            if not (setting := control.settings.get(name)):
                raise Refused(f"{control.device.id} has no setting {name[:80]!r}.")
            if setting.access not in self.allow:
                raise Refused(_beyond_allow(setting.access), Reason.NOT_ALLOWED)
        hazards = await control.check(plan, control.device.id)
        if hazards and Access.MAINTENANCE not in self.allow:
            message = f"This is maintenance: {', '.join(hazards)}."
            raise Refused(f"{message} {_beyond_allow(Access.MAINTENANCE)}", Reason.NOT_ALLOWED)
        return hazards

    async def admit(self, control: Control, plan: Plan, confirm: str | None) -> str | None:
        """Check a write, and give the confirmation to send with it.

        Without maintenance in `web.allow` there is none, so the write itself also refuses a hazard
        that arises after this check.
        """
        if await self.hazards(control, plan) and confirm != control.device.id:
            raise bad_fields({"confirm": f"Type {control.device.id} to go on."})
        return confirm if Access.MAINTENANCE in self.allow else None


def _beyond_allow(access: Access) -> str:
    return f'The page is not allowed "{access}". {_WHERE_TO_ALLOW}'
