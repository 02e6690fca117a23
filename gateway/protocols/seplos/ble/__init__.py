"""The binary protocol of the Bluetooth module, which some boards also speak on a wire."""
