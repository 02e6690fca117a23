"""What the replies on one port have shown of how its packs are wired.

A PACE is reached in one of two ways, and only its replies tell which:

- On RS485 each pack answers its own address.
- On RS232 the cabled pack answers every request. If it is the master, it relays the readings and
  flags of its slaves.
"""

from typing import TypeVar

from gateway.protocols.pace.commands import LONE, MASTER
from gateway.protocols.pace.telemetry import PackRecords

T = TypeVar("T")


class Wiring:
    """Which of the configured packs are cabled, and which are relayed."""

    def __init__(self) -> None:
        self.addresses: set[int] = set()
        """Those of the configured devices."""
        self.senders: dict[int, int] = {}
        """For each cabled pack, the address in its replies."""
        self.relayed: set[int] = set()
        self.master: int | None = None
        """The address in the replies, once the port has shown itself to be RS232."""
        self.is_rs485 = False

    def add(self, address: int) -> None:
        self.addresses.add(address)
        self.senders.clear()  # which pack a device means depends on what other devices there are

    def remove(self, address: int) -> None:
        self.addresses.discard(address)
        self.senders.clear()

    def learn(self, records: PackRecords[T], asked: int) -> None:
        """Take note of the reply to a request that went to the address `asked`."""
        numbers = set(records.by_pack)
        if records.sender != asked or numbers != {records.sender}:
            self.master, self.is_rs485 = records.sender, False
        elif asked > MASTER and len(self.addresses) > 1:
            self.master, self.is_rs485 = None, True
        for number in numbers:
            device = self._device_for(number, records)
            if number == records.cabled:
                self.senders[device] = records.sender
                self.relayed.discard(device)
            else:
                self.senders.pop(device, None)
                self.relayed.add(device)

    def by_device(self, records: PackRecords[T]) -> dict[int, T]:
        """The records by the addresses that the configuration has for their packs."""
        return {self._device_for(n, records): each for n, each in records.by_pack.items()}

    def _device_for(self, number: int, records: PackRecords[T]) -> int:
        if number in self.addresses or number != records.cabled:
            return number
        if len(self.addresses) == 1 and (only := min(self.addresses)) <= MASTER:
            return only  # a lone device at 0 or 1 means the pack that the cable is in
        return MASTER if number == LONE else number
