"""The registry entry of the wired Seplos V2 protocol, and its frames explained for `decode`."""

from contextlib import suppress
from functools import partial

from gateway.errors import FrameError
from gateway.model import Reading
from gateway.protocols.base import ascii_envelope, dialects
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message, messages, name_of
from gateway.protocols.seplos import controls, history, parameters
from gateway.protocols.seplos.commands import Command
from gateway.protocols.seplos.explain import explain_reply, explain_request, header
from gateway.protocols.seplos.rs485 import replies
from gateway.protocols.seplos.rs485.driver import SeplosRs485Driver
from gateway.protocols.seplos.telemetry import QUANTITIES

_BY_SIZE = {
    parameters.SIZE: Command.READ_PARAMETERS,
    history.FIXED_RECORD_SIZE: Command.HISTORY,
    history.CLOCK.size: Command.READ_CLOCK,
}


def _explain(raw: bytes) -> Message:
    parsed = ascii_envelope.parse(raw)
    if error := dialects.mismatch(parsed, dialects.SEPLOS):
        return dialects.refusal(raw, error)
    data, fields = parsed.data, header(parsed)

    def reply(command: Command) -> "partial[Message]":
        return partial(Message, raw, f"{name_of(Command, command)} reply", fields=fields)

    if parsed.second_code == Command.MASTER_POLL and len(data) == 32:
        return reply(Command.MASTER_POLL)(reading=replies.decode_slave_report(data))
    if not ascii_envelope.is_reply(parsed):
        return explain_request(raw, parsed)
    if not data or parsed.second_code or len(data) in _BY_SIZE:
        return explain_reply(raw, parsed, _BY_SIZE.get(len(data)))
    with suppress(FrameError):
        return reply(Command.TELEMETRY)(reading=replies.decode_telemetry(data))
    with suppress(FrameError):
        return reply(Command.ALARMS)(reading=replies.decode_alarms(data).apply(Reading()))
    with suppress(FrameError):
        return reply(Command.IDENTITY)(info=replies.decode_identity(data))
    raise FrameError("it has the shape of no known reply")


class SeplosRs485Family(Family):
    def describe_master(self, frame: bytes) -> str | None:
        envelope = ascii_envelope.parse_if_intact(frame)
        if not envelope or envelope.second_code != Command.MASTER_POLL:
            return None
        return (
            "a Seplos V2 master is polling its slaves here; connect to the RS485 pairs in the "
            "packs' CAN sockets, or use Bluetooth"
        )


FAMILY = SeplosRs485Family(
    name="seplos-rs485",
    manufacturer="Seplos",
    links=("serial", "tcp"),
    driver=SeplosRs485Driver,
    own_quantities=QUANTITIES,
    decode=partial(messages, ascii_envelope.FRAMES, _explain),
    settings=(*controls.REMOTE_CONTROLS, controls.RESTART, controls.CLOCK, *parameters.PARAMETERS),
    baudrates=(19200, 9600),
    addresses=range(16),
    usual_addresses=range(16),
    bytes_per_reading=324,
    pauses_per_reading=2 * SeplosRs485Driver.gap,
)
