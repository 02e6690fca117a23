"""Keeps what a wire has answered to a scan, and puts it into the findings."""

from collections import defaultdict
from collections.abc import Collection

from gateway import protocols
from gateway.control.scan.findings import Findings
from gateway.control.scan.wire_prober import ProbeResult
from gateway.control.scan.wire_traffic import (
    ascii_replies,
    at_rate,
    describe_dialect,
    frame_format,
    modbus_replies,
)
from gateway.errors import NoReplyCause
from gateway.links.endpoint import Endpoint
from gateway.protocols.base import dialects
from gateway.protocols.base.family import Family


class WireAnswers:
    """The packs that have answered, and the strangers: whatever else has."""

    def __init__(self, findings: Findings) -> None:
        self.found: defaultdict[str, set[int]] = defaultdict(set)
        """The packs' addresses, by protocol."""
        self.has_noise = False
        self.has_ascii_stranger = False
        self._findings = findings
        self._has_unnamed_stranger = False
        self._is_complete = False
        """Whether a pack has answered for the whole wire, as one does that has no address."""
        self._cause = NoReplyCause.NOTHING
        self._remarks: dict[int, str] = {}
        """What each stranger is, by its address."""
        self._unsupported: set[int] = set()

    @property
    def has_stranger(self) -> bool:
        """A pack that refused another family's request is no stranger once it has been found."""
        return self._has_unnamed_stranger or bool(
            set(self._remarks).difference(*self.found.values())
        )

    def is_taken(self, family: Family, address: int) -> bool:
        """Packs whose frames have one format cannot share an address, whatever their make."""
        return self._is_complete or any(
            address in addresses and frame_format(protocols.family(name)) is frame_format(family)
            for name, addresses in self.found.items()
        )

    def add_packs(
        self, endpoint: Endpoint, family: Family, asked: int, addresses: Collection[int]
    ) -> None:
        for address in addresses:
            self.found[family.name].add(address)
            self._findings.add_wired(endpoint, family, address)
        self._is_complete |= not family.addresses or set(addresses) != {asked}
        self._findings.notes[:] = self._notes()

    def add_strangers(self, endpoint: Endpoint, result: ProbeResult) -> None:
        self._has_unnamed_stranger |= result.was_answered and not modbus_replies(result.frames)
        self.has_noise |= result.was_answered and not result.frames
        self._cause = max(self._cause, result.cause, key=list(NoReplyCause).index)
        for reply in ascii_replies(result.frames):
            self.has_ascii_stranger = True
            if not dialects.protocols_for(reply):
                self._unsupported.add(reply.address)
            elif reply.address in self._unsupported:
                continue
            self._remarks[reply.address] = f"{at_rate(endpoint)} in {describe_dialect(reply)}"
        for modbus_reply in modbus_replies(result.frames):
            self._remarks.setdefault(
                modbus_reply.address,
                f"{at_rate(endpoint)} in Modbus, but not as a BMS that the scan knows. If it is "
                'a JK PB, set protocol = "jk-modbus" yourself',
            )
        self._findings.notes[:] = self._notes()

    def _notes(self) -> list[str]:
        """Beside a pack that was found, only an unsupported dialect is worth a note."""
        addresses = set(self._remarks)
        if self._findings.devices:
            addresses = self._unsupported.difference(*self.found.values())
        elif not addresses:
            return [str(self._cause)]
        by_remark = defaultdict[str, list[str]](list)
        for address in sorted(addresses):
            by_remark[self._remarks[address]].append(str(address))
        return [
            f"address {', '.join(numbers)} answers{remark}" for remark, numbers in by_remark.items()
        ]
