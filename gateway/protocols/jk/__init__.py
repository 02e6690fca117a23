"""JK boards, through their 4E 57 serial protocol.

`ble` and `modbus` are JK's two other protocols, and `records` has what those two share.
"""
