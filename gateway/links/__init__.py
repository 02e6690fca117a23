"""Serial, TCP, CAN and Bluetooth connections. They move bytes, and know nothing of batteries."""
