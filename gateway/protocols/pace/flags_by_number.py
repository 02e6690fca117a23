"""Asks packs for their flags one by one, where no request serves them all."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from functools import partial

from gateway.errors import Declined, DeviceError, FrameError, NoReply
from gateway.protocols.base.ascii_records import Codes
from gateway.protocols.base.optional_read import OptionalRead


class FlagsByNumber:
    """Spends at most one timeout a round on packs that have never given their flags.

    The whole rack's readings are waiting meanwhile, and would grow old.
    """

    def __init__(self) -> None:
        self._reads: defaultdict[int, OptionalRead] = defaultdict(OptionalRead)
        self._have_answered: set[int] = set()

    async def ask_each(
        self, addresses: Iterable[int], ask: Callable[[int], Awaitable[Codes]]
    ) -> dict[int, Codes | DeviceError]:
        """A pack that gives no flags is left out, and one whose reply was lost has the error."""
        found: dict[int, Codes | DeviceError] = {}
        has_waited_in_vain = False
        for address in addresses:
            read = self._reads[address]
            if read.is_paused or (has_waited_in_vain and address not in self._have_answered):
                continue
            try:
                codes = await read(partial(ask, address))
            except (NoReply, FrameError, Declined) as error:
                found[address] = error
                continue
            if codes:
                found[address] = codes
                self._have_answered.add(address)
            else:
                has_waited_in_vain = True
        return found
