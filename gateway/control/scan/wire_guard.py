"""Stands between the probes of a scan and the wire."""

import time

from gateway.errors import SendingBlocked
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.bus_monitor import MIN_NOISE_BYTES, BusMonitor
from gateway.protocols.base.modbus import ModbusFunction

# One code can be a read for one make and a write for another. In every make's document, each of
# these is a read or unknown.
SAFE_ASCII_COMMANDS = frozenset({0x42, 0x44, 0x4F, 0x51, 0x90, 0xC1, 0xC2})
SAFE_MODBUS_FUNCTIONS = frozenset(
    {
        ModbusFunction.READ_COILS,
        ModbusFunction.READ_HOLDING_REGISTERS,
        ModbusFunction.READ_INPUT_REGISTERS,
    }
)
LINE_END = b"\r"
_SHORTEST_MODBUS_REQUEST = 8
_MAX_KEPT_BYTES = 16_384


def is_safe_for_every_make(request: bytes) -> bool:
    """Whether no make that shares this frame's format could take it for a write."""
    if envelope := ascii_envelope.parse_if_intact(request):
        return envelope.second_code in SAFE_ASCII_COMMANDS
    if len(request) >= _SHORTEST_MODBUS_REQUEST and not modbus.crc_fault(request):
        return modbus.parse(request).function in SAFE_MODBUS_FUNCTIONS
    return True


class WireGuard(BusMonitor):
    """Stops unsafe frames, and all frames once a master is heard. It keeps what came back.

    The drivers on the link take it for their monitor, so none of them listens first again.
    """

    def __init__(self) -> None:
        super().__init__()
        self.start_listening(0)
        self.allows_write = False
        self.last_request = b""
        self.sent_at = 0.0
        self._requests: list[bytes] = []
        self._line_end = self._received = b""

    @property
    def why_blocked(self) -> str | None:
        """Noise is left to the scan: to a monitor, some families' replies and echoes are noise."""
        return super().why_blocked if self.has_master else None

    @property
    def has_sent(self) -> bool:
        return bool(self._requests)

    @property
    def has_echo(self) -> bool:
        return any(request in self._received for request in self._requests)

    @property
    def heard(self) -> bytes:
        """What has come since `forget`, without the echo of our requests."""
        heard = self._received.removeprefix(self._line_end)
        for request in self._requests:
            heard = heard.replace(request, b"", 1)
        return heard

    def forget(self) -> None:
        self._requests, self._line_end, self._received = [], b"", b""

    def on_data(self, data: bytes) -> None:
        self._received = (self._received + data)[-_MAX_KEPT_BYTES:]
        super().on_data(data)

    def before_send(self, data: bytes) -> None:
        if not (self.allows_write or is_safe_for_every_make(data)):
            raise SendingBlocked("a scan sends nothing that another make could take for a write")
        if not self.has_sent and len(self.heard) >= MIN_NOISE_BYTES:
            raise SendingBlocked("something has come unasked, and must be judged first")
        super().before_send(data)
        self.last_request, self.sent_at = data, time.monotonic()
        if data == LINE_END:
            self._line_end = data
        else:
            self._requests.append(data)
