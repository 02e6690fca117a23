"""The Bluetooth models that the optional aiobmsble library reads."""

from gateway.protocols.base.own_keys import OwnKey

MODEL = OwnKey("model", "The aiobmsble model.")
SECRET = OwnKey("secret", "The pack's Bluetooth password, for aiobmsble.", is_secret=True)
KEYS = (MODEL, SECRET)
