"""The wire between simulators and the gateway, with the faults of real wiring."""

import asyncio
import random
from collections.abc import Callable, Sequence

from gateway.protocols.base.simulator import Quirk, Simulator, Writes
from gateway.simulation.slcan import SlcanAdapter

LATE_BY = 5.5
_PIECE, _PIECE_EVERY = 20, 0.002
_AT_TEXT = b"T+NAME=BP00\r\n"


class Wire:
    """One connection to the simulators on a bus."""

    def __init__(
        self,
        simulators: Sequence[Simulator],
        send: Callable[[bytes], None],
        hang_up: Callable[[], None],
    ) -> None:
        self._simulators = simulators
        self._send = send
        self._hang_up = hang_up
        self._random = random.Random(0)
        self._slcan = SlcanAdapter() if any(each.can_id_bits for each in simulators) else None
        self._tasks: set[asyncio.Task[None]] = set()
        self._talking = asyncio.Lock()
        for simulator in simulators:
            if simulator.period:
                self._start(asyncio.create_task(self._broadcast(simulator)))

    def receive(self, data: bytes) -> None:
        if any(Quirk.ECHO in simulator.quirks for simulator in self._simulators):
            self._send(data)
        for piece in self._slcan.frames_in(data) if self._slcan else [data]:
            for simulator in self._simulators:
                if not simulator.silent:
                    self._pass_on(simulator, piece)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _pass_on(self, simulator: Simulator, data: bytes) -> None:
        writes = len(simulator.written)
        replies = simulator.receive(data)
        treatment = simulator.writes if len(simulator.written) > writes else None
        if treatment is Writes.DROP_LINK:
            self._hang_up()
            return
        delay = LATE_BY if treatment is Writes.LATE else simulator.delay
        for reply in replies:
            if delay or simulator.quirks:
                pieces = self._mangled(reply, simulator.quirks)
                self._start(asyncio.create_task(self._send_slowly(pieces, delay)))
            else:
                self._send(reply)

    def _mangled(self, reply: bytes, quirks: frozenset[Quirk]) -> list[bytes]:
        def happens(quirk: Quirk, chance: float) -> bool:
            return quirk in quirks and self._random.random() < chance

        if happens(Quirk.AT_TEXT, 0.03):
            reply = reply[: len(reply) // 2] + _AT_TEXT
        size = _PIECE if quirks & {Quirk.PIECES, Quirk.REPEATED_PIECES} else len(reply)
        pieces = [reply[start : start + size] for start in range(0, len(reply), size)]
        if happens(Quirk.REPEATED_PIECES, 0.05):
            index = self._random.randrange(len(pieces))
            pieces.insert(index, pieces[index])
        if happens(Quirk.NOISE, 0.2):
            pieces.insert(0, self._random.randbytes(self._random.randint(1, 12)))
        return pieces

    async def _send_slowly(self, pieces: list[bytes], delay: float) -> None:
        await asyncio.sleep(delay)
        async with self._talking:
            for piece in pieces:
                self._send(piece)
                await asyncio.sleep(_PIECE_EVERY)

    async def _broadcast(self, simulator: Simulator) -> None:
        due = asyncio.get_running_loop().time()
        while period := simulator.period:
            due += period
            await asyncio.sleep(due - asyncio.get_running_loop().time())
            if not simulator.silent and (frames := simulator.broadcast()):
                bits = simulator.can_id_bits
                async with self._talking:  # no BMS interrupts its own reply
                    self._send(SlcanAdapter.lines_for(frames, bits) if bits else b"".join(frames))

    def _start(self, task: "asyncio.Task[None]") -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
