"""The registry entry of the binary Seplos V2 protocol, and its frames explained for `decode`."""

from functools import partial

from gateway.links.endpoint import Gatt
from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message, messages, name_of
from gateway.protocols.seplos import controls
from gateway.protocols.seplos.ble import frame
from gateway.protocols.seplos.ble.driver import SeplosBleDriver
from gateway.protocols.seplos.ble.replies import decode_bank, decode_identity, decode_pack
from gateway.protocols.seplos.commands import REQUEST, Command
from gateway.protocols.seplos.explain import explain_reply, explain_request, header
from gateway.protocols.seplos.parameters import PARAMETERS
from gateway.protocols.seplos.telemetry import QUANTITIES


def _explain(raw: bytes) -> Message:
    parsed = frame.parse(raw)
    command, fields = parsed.first_code, header(parsed)
    title = f"{name_of(Command, command)} reply"
    match command, parsed.second_code:
        case Command.PACK_DATA, 0:
            return Message(raw, title, fields=fields, reading=decode_pack(parsed.data))
        case Command.BANK_DATA, 0:
            totals = decode_bank(parsed.data)
            return Message(raw, title, fields=fields | {"empty": not totals}, reading=totals)
        case Command.IDENTITY, 0:
            info, protocols = decode_identity(parsed.data)
            return Message(raw, title, fields=fields, info=info, settings=protocols)
    if command == REQUEST:
        return explain_request(raw, parsed)
    return explain_reply(raw, parsed, command)


FAMILY = Family(
    name="seplos-ble",
    manufacturer="Seplos",
    links=("ble", "serial", "tcp"),
    driver=SeplosBleDriver,
    own_quantities=QUANTITIES,
    decode=partial(messages, frame.FRAMES, _explain),
    settings=(
        *controls.REMOTE_CONTROLS,
        *controls.INVERTER_PROTOCOLS,
        controls.GROUP_AND_NUMBER,
        controls.CLOCK,
        *PARAMETERS,
    ),
    gatt=Gatt(service="ff00", notify="ff01", write="ff02"),
    ble_names=("BP0", "BP1", "BP2"),
    baudrates=(9600,),
    addresses=range(16),
    bytes_per_reading=127,
    pauses_per_reading=0.15,
)
