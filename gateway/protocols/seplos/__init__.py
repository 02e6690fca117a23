"""Seplos EMU1101 boards. Two protocols carry the same tables: `ble/` and `rs485/`."""
