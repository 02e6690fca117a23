"""Battery management systems on MQTT and in Home Assistant."""

__version__ = "0.2.0"
