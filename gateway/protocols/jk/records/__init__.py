"""JK's 300-byte records, which its Bluetooth and Modbus protocols both carry."""
