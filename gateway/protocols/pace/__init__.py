"""PACE boards, in their own ASCII protocol (version 25H) on RS232 or RS485."""
