"""JK boards over Bluetooth, in all three layouts."""
