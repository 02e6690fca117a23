"""JK's inverter boards on RS485: Modbus requests, answered with JK's own records."""
