"""Makes readings of a master's traffic.

In each round the master asks every slave for PIA, PIB and PIC. It then sends its own three blocks,
with no request. A reply carries its pack's address under its CRC, so it cannot be credited to
another pack, whatever is lost around it.
"""

import time
from collections.abc import Iterator

from gateway.model import Reading
from gateway.protocols.base import modbus
from gateway.protocols.base.framing import Found
from gateway.protocols.base.guarded import Overheard, Overhearer
from gateway.protocols.base.modbus import ModbusFrame
from gateway.protocols.seplos_v3 import blocks
from gateway.protocols.seplos_v3.blocks import COILS, PIA, PIB, PIC, REGISTERS, SHORT_PIA, Block
from gateway.protocols.seplos_v3.telemetry import pack_reading

MAX_SPREAD = 2.0
"""Blocks that came further apart than this do not make one reading."""


class BlockNamer:
    """Says which block each reply holds: by the request before it, or else by its shape."""

    def __init__(self) -> None:
        self._request: ModbusFrame | None = None

    def follow(self, frame: ModbusFrame) -> Block | None:
        """Take the next frame. Only a reply to a read has a block."""
        request, self._request = self._request, frame if frame.is_request else None
        if frame.is_request or frame.function not in {REGISTERS, COILS}:
            return None
        if request and blocks.is_answer(frame, request):
            return blocks.requested(request)
        return blocks.guessed(frame)


class Assembler:
    """Joins each pack's PIA, PIB and PIC, in that order, and uses none of them twice."""

    def __init__(self) -> None:
        self._begun: dict[int, tuple[float, dict[Block, bytes]]] = {}

    def add(self, address: int, block: Block, data: bytes, now: float) -> Reading | None:
        if block in {PIA, SHORT_PIA}:
            self._begun[address] = now, {block: data}
        elif block in {PIB, PIC} and address in self._begun:
            began_at, parts = self._begun.pop(address)
            if now - began_at > MAX_SPREAD or (PIB in parts) != (block == PIC):
                return None  # a block was lost, so these are from different rounds
            if block == PIC:
                return pack_reading(address, parts | {PIC: data})
            self._begun[address] = began_at, parts | {PIB: data}
        return None


class BankOverhearer(Overhearer):
    def __init__(self) -> None:
        self._namer, self._assembler = BlockNamer(), Assembler()

    def hear(self, found: Found) -> Iterator[Overheard]:
        if found.fault or not (block := self._namer.follow(frame := modbus.parse(found.frame))):
            return
        if reading := self._assembler.add(frame.address, block, frame.values, time.monotonic()):
            yield Overheard(frame.address, reading)
