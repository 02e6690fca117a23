"""The Bluetooth models that the optional aiobmsble library reads."""

from gateway.protocols.base.own_keys import OwnKey

MODEL = OwnKey("model", "The aiobmsble model.")
KEYS = (MODEL,)
