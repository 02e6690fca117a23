"""What is asked of a pack, and at which Modbus address. A wire and Bluetooth differ in both."""

from dataclasses import dataclass
from typing import NamedTuple

from gateway.errors import Declined
from gateway.protocols.base import modbus
from gateway.protocols.base.modbus import EXCEPTION, ModbusFrame
from gateway.protocols.seplos_v3 import blocks
from gateway.protocols.seplos_v3.blocks import EIA, EIB, EIC, PIA, PIB, PIC, SFA, SPA, VIA, Block

MASTER = 1
"""The pack that leads a bank, and on Bluetooth the one that the module belongs to."""
MODULE, MODULE_SETTINGS = 0x00, 0xE0
"""On Bluetooth, where the master's identity and totals are, and where its settings are."""

NO_SUCH_FUNCTION, NO_SUCH_REGISTER, BAD_VALUE = 1, 2, 3
_REFUSALS = {
    NO_SUCH_FUNCTION: "it does not know the function",
    NO_SUCH_REGISTER: "it has no such register",
    BAD_VALUE: "it does not take the value",
    4: "it failed",
    5: "it needs more time",
    6: "it is busy",
    0x81: "it has no history",
}
# Only on Bluetooth does one address give several blocks of one size.
_MISTAKABLE = {*blocks.SPA_HALVES, SFA, EIC}


class Unsupported(Declined):
    """The board lacks what was asked for."""


def refusal_reason(code: int) -> str:
    return f"{_REFUSALS.get(code, 'for an unknown reason')} (code {code})"


def raise_if_refused(reply: ModbusFrame, address: int, function: int, what: str) -> None:
    if (reply.address, reply.function) == (address, function | EXCEPTION):
        kind = Unsupported if reply.data[0] in {NO_SUCH_FUNCTION, NO_SUCH_REGISTER} else Declined
        raise kind(f"the BMS refused {what}: {refusal_reason(reply.data[0])}")


class Read(NamedTuple):
    """A request for one block."""

    address: int
    block: Block

    def encode(self) -> bytes:
        block = self.block
        return modbus.read_request(self.address, block.function, block.start, block.length)

    def accept(self, raw: bytes) -> bytes | None:
        """The block's data, if this frame is the reply."""
        reply, block = modbus.parse(raw), self.block
        raise_if_refused(reply, self.address, block.function, f"to give its {block.name}")
        if reply.is_request or not blocks.is_answer(reply, modbus.parse(self.encode())):
            return None
        is_another = block in _MISTAKABLE and not blocks.may_be(block, reply.values)
        return None if is_another else reply.values


@dataclass(frozen=True, kw_only=True)
class Requests:
    """All the reads of one pack on one kind of link. What is left out cannot be had there."""

    totals: Read
    cells: Read
    flags: Read
    identity: Read | None = None
    parameters: tuple[Read, ...] = ()
    switches: Read | None = None
    bank: tuple[Read, ...] = ()
    """The bank's totals first."""
    timeout: float

    def all(self) -> list[Read]:
        reads = self.totals, self.cells, self.flags, self.identity, self.switches
        return [*filter(None, reads), *self.parameters, *self.bank]


def on_a_wire(address: int) -> Requests:
    return Requests(
        totals=Read(address, PIA),
        cells=Read(address, PIB),
        flags=Read(address, PIC),
        identity=Read(address, VIA),
        parameters=(Read(address, SPA),),
        switches=Read(address, SFA),
        timeout=1.0,
    )


def over_bluetooth(address: int) -> Requests:
    """A module gives its slaves' readings, but only its own pack's identity and settings."""
    is_master = address == MASTER
    halves = tuple(Read(MODULE_SETTINGS, half) for half in blocks.SPA_HALVES)
    return Requests(
        totals=Read(address, blocks.SHORT_PIA),
        cells=Read(address, PIB),
        flags=Read(address, PIC),
        identity=Read(MODULE, VIA) if is_master else None,
        parameters=halves if is_master else (),
        switches=Read(MODULE, SFA) if is_master else None,
        bank=tuple(Read(MODULE, block) for block in (EIA, EIB, EIC)),
        timeout=3.0,
    )
