"""As much of BlueZ's D-Bus interface as bleak uses. `tests.support.bluez` runs it."""
