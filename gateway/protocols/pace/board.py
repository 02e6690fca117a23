"""Sends the commands that a master does not relay, to the pack that the cable is in."""

from collections.abc import Callable

from gateway.errors import FrameError, NoReply
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.requester import Requester
from gateway.protocols.pace.commands import TIMEOUT, request, require_success
from gateway.protocols.pace.port import Port

_MAX_READS_UNTIL_TWO_AGREE = 3
_MAX_ACKNOWLEDGEMENT_SIZE = 2


class Board:
    """One cabled pack.

    Replies do not name their command, and many have the same size. A late one taken for the next
    request's would be written back into the wrong group of settings. So for a while after any
    request has gone unanswered, each read is repeated until two replies agree.
    """

    def __init__(self, requester: Requester, port: Port, address: int) -> None:
        self._requester = requester
        self._port = port
        self._address = address

    async def read(
        self,
        command: int,
        check: Callable[[bytes], object],
        data: bytes = b"",
        *,
        ticks: bool = False,
    ) -> bytes:
        """The data of the reply. `check` raises `FrameError` for data of another layout.

        With `ticks`, the data changes by itself, so the second reply is taken as it is.
        """
        sent = request(command, self._address, data)

        def accept(raw: bytes) -> bytes | None:
            if (reply := self._data_of(raw, command)) is not None:
                check(reply)
            return reply

        previous = None
        for _ in range(_MAX_READS_UNTIL_TWO_AGREE):
            try:
                reply = await self._requester.ask(sent, accept, TIMEOUT)
            except (NoReply, FrameError):
                self._port.note_unanswered()
                raise
            is_confirmed = previous is not None and (ticks or reply == previous)
            if is_confirmed or not self._port.may_get_late_replies:
                return reply
            previous = reply
        raise FrameError(f"the replies to {command:02X}H keep differing")

    async def write(self, command: int, data: bytes) -> None:
        def accept(raw: bytes) -> bytes | None:
            reply = self._data_of(raw, command)
            return None if reply is None or len(reply) > _MAX_ACKNOWLEDGEMENT_SIZE else reply

        try:
            await self._requester.ask_once(request(command, self._address, data), accept, TIMEOUT)
        except (NoReply, FrameError):
            self._port.note_unanswered()
            raise

    def _data_of(self, raw: bytes, command: int) -> bytes | None:
        reply = ascii_envelope.parse(raw)
        senders = {self._address, self._port.wiring.senders.get(self._address)}
        if not ascii_envelope.is_reply(reply) or reply.address not in senders:
            return None
        require_success(command, reply.second_code)
        return reply.data
