"""Our topics on an MQTT broker."""
