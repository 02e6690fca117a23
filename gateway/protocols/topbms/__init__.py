"""TOPBMS high-voltage units, also sold as RJXZS and CleverBMS, on CAN."""
