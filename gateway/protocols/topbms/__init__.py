"""TOPBMS high-voltage units, also sold as RJXZS and CleverBMS, on CAN."""

from gateway.protocols.base.own_keys import OwnKey

_IDS = range(1 << 29)

DATA_ID = OwnKey("can_data_id", "The CAN id that the BMS sends on.", _IDS, default=0xF5)
COMMAND_ID = OwnKey("can_command_id", "The CAN id that the BMS listens on.", _IDS, default=0xF4)
KEYS = (DATA_ID, COMMAND_ID)
