"""The Bluetooth models that the optional aiobmsble library reads."""
