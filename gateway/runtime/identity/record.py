"""Keeps one device's remembered pack in step with what that pack says, and with our writes."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gateway.log import log
from gateway.model import Setting, Value
from gateway.model.identity import Likeness, PackIdentity
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.store.packs import RememberedPack

EXPECT_FOR = 600.0
"""How long the pack may go on as it was, before a change that we wrote is no longer expected."""

_NAMES = ("model", "board_name")
# The facts that a write changes in a way that its value does not tell.
_UNFORESEEABLE = {
    "manufacturer_id": _NAMES,
    "chemistry": ("chemistry",),
    "factory_reset": (*_NAMES, "chemistry", "cell_count"),
}


class PackRecord:
    """One device's row in `KnownPacks`."""

    def __init__(self, device_id: str, packs: KnownPacks) -> None:
        self._device_id = device_id
        self._packs = packs
        self._expected_until = time.monotonic() + EXPECT_FOR

    @property
    def pack(self) -> RememberedPack | None:
        return self._packs.of(self._device_id)

    @property
    def others(self) -> dict[str, PackIdentity]:
        """The packs of the other devices."""
        return self._packs.others(self._device_id)

    def adopt(self, seen: PackIdentity) -> None:
        """Remember this pack in the place of any other, on the owner's word."""
        before = self.pack
        self._keep(seen)
        if before and before.identity.compare(seen) is not Likeness.SAME:
            self._packs.announce_new_pack(self._device_id)

    def follow(self, seen: PackIdentity, *, is_whole: bool) -> None:
        """Add what the device's own pack has said. It is not `is_whole` while more may come."""
        if not (pack := self.pack):
            self._keep_first(seen, is_whole=is_whole)
        elif pack.expected == pack.identity:  # how `_keep_first` marks a pack that may say more
            self._keep_first(pack.identity.updated_by(seen), is_whole=is_whole)
        elif pack.expected and _is_fulfilled(pack.identity, pack.expected, seen):
            self._keep(pack.expected.updated_by(seen))
        else:
            self._keep(pack.identity.updated_by(seen), pack.expected)

    def expect(self, changes: Mapping[Setting, Value]) -> None:
        """Note what a write may make of the pack's identity, before it is sent."""
        facts: dict[str, Any] = {}
        for setting, value in changes.items():
            facts |= dict.fromkeys(_UNFORESEEABLE.get(setting.name, ()))
            if setting.name == "cell_count":
                facts["cell_count"] = int(value)
        if facts and (pack := self.pack):
            self._expected_until = time.monotonic() + EXPECT_FOR
            self._keep(pack.identity, replace(pack.expected or pack.identity, **facts))

    def expect_nothing(self) -> None:
        if pack := self.pack:
            self._keep(pack.identity)

    def end_old_expectation(self) -> None:
        if (pack := self.pack) and pack.expected and time.monotonic() > self._expected_until:
            self.expect_nothing()

    def _keep(self, identity: PackIdentity, expected: PackIdentity | None = None) -> None:
        self._packs.remember(self._device_id, RememberedPack(identity, expected))

    def _keep_first(self, seen: PackIdentity, *, is_whole: bool) -> None:
        """Remember the first pack seen. Until it `is_whole`, any further fact is expected of it."""
        self._keep(seen, None if is_whole else seen)
        for other, pack in self.others.items():
            if seen.serial_number and pack.serial_number == seen.serial_number:
                log.warning(
                    f"{self._device_id} has adopted {seen}, and the pack remembered for {other} "
                    "has that serial number too; check that each device has the right port",
                    device=self._device_id,
                )
                return


def _is_fulfilled(before: PackIdentity, expected: PackIdentity, seen: PackIdentity) -> bool:
    """Whether the pack has changed as expected. Its serial number says nothing of that."""
    seen = replace(seen, serial_number=None)
    before, expected = (replace(each, serial_number=None) for each in (before, expected))
    return before.compare(seen) is not Likeness.SAME and expected.compare(seen) is Likeness.SAME
