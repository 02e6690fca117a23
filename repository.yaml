name: BMS gateway
