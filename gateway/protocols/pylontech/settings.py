"""A Pylontech's protection limits (47H). They are shown, and never written."""

from gateway.model import Setting, Value
from gateway.model.values import Number
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.base.units import MILLIVOLTS
from gateway.protocols.pylontech.telemetry import KELVIN

_CELSIUS = Number("°C", 10, low=-100, high=200, offset=KELVIN)
_AMPERES = Number("A", 10, signed=True)
# In the order of the reply, after its flag byte.
_KINDS = {
    "cell_overvoltage_protection": MILLIVOLTS,
    "cell_undervoltage_warning": MILLIVOLTS,
    "cell_undervoltage_protection": MILLIVOLTS,
    "charge_overtemperature_protection": _CELSIUS,
    "charge_undertemperature_protection": _CELSIUS,
    "charge_overcurrent_protection": _AMPERES,
    "pack_overvoltage_protection": MILLIVOLTS,
    "pack_undervoltage_warning": MILLIVOLTS,
    "pack_undervoltage_protection": MILLIVOLTS,
    "discharge_overtemperature_protection": _CELSIUS,
    "discharge_undertemperature_protection": _CELSIUS,
    "discharge_overcurrent_protection": _AMPERES,
}
SETTINGS_SIZE = 1 + 2 * len(_KINDS)
SETTINGS = tuple(
    Setting(name, index, kind, writable=False) for index, (name, kind) in enumerate(_KINDS.items())
)


def decode_settings(reply: Envelope) -> dict[str, Value]:
    require(len(reply.data) == SETTINGS_SIZE, "it is not the settings")
    fields = Fields(reply.data[1:])
    words = {name: fields.unpack("h" if kind.signed else "H")[0] for name, kind in _KINDS.items()}
    # The flags of a module of 8 cells are just as long, and have their counts and codes here.
    require(1000 < words["cell_undervoltage_protection"] < 5000, "it is not the settings")
    return {name: _KINDS[name].decode(abs(word)) for name, word in words.items()}
