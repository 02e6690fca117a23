"""What a battery broadcasts to its inverter on CAN: Pylontech's protocol and its relatives."""

from gateway.protocols.base.own_keys import OwnKey

CURRENT_SIGN = OwnKey(
    "current_sign", "-1 for a battery that sends charging as negative.", range(-1, 2), default=1
)
KEYS = (CURRENT_SIGN,)
