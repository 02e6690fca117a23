"""Seplos V3 boards (BMS 3.0, made by XZH), which speak Modbus RTU on RS485 and Bluetooth."""
