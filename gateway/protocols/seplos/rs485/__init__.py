"""The ASCII protocol of the RS485 sockets."""
