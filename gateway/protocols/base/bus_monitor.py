"""Notices an inverter or a master pack on a bus, and then stops all sending.

Theory of operation. RS485 has no arbitration: our request would collide with theirs, and an
inverter that loses its battery's replies may shut down. So the monitor sees every byte, and every
frame that we are about to send.

- After a link opens, nothing is sent for `LISTEN_TIME`.
- One request that is not ours, in any protocol that we know, blocks sending until none has been
  heard for `FREE_AFTER`. So do replies that nobody here asked for. The block outlasts the link.
- Until a pack has answered us, bytes that make no frame also hold our requests back: they may be
  an inverter's, at another baud rate.

A request of ours may come back as the adapter's echo. It counts as one only once, soon after it was
sent and before any reply, since an inverter may send the very same bytes.
"""

import math
import time

from gateway.errors import SendingBlocked
from gateway.links.link import Listener
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.framing import Found, FrameFormat, Framer

LISTEN_TIME = 3.0
FREE_AFTER = 120.0
_ECHO_TIMEOUT = 0.5
_REPLY_TIMEOUT = 15.0
# Adapters add a stray byte or two when they turn the line around.
MIN_NOISE_BYTES = 8


class BusMonitor(Listener):
    """Decides whether a bus is free. All packs on a link share one."""

    def __init__(self, modbus_frames: FrameFormat | None = None) -> None:
        """A family with more than Modbus frames on its bus gives its own format."""
        self.foreign_frame: bytes | None = None
        """The latest frame that showed another master."""
        self._modbus_frames = modbus_frames or modbus.frames()
        self._foreign_at = self._stray_reply_at = self._noise_at = self._sent_at = -math.inf
        self._open_request: bytes | None = None
        """Our last request, until a reply has come."""
        self._has_echoed = self._has_had_replies = False
        self.start_listening()

    def start_listening(self, seconds: float = LISTEN_TIME) -> None:
        """Call this when a link has opened."""
        self.listening_until = time.monotonic() + seconds
        self._ascii, self._modbus = Framer(ascii_envelope.FRAMES), Framer(self._modbus_frames)
        self._unframed_bytes = 0

    @property
    def has_master(self) -> bool:
        return time.monotonic() - self._foreign_at < FREE_AFTER

    @property
    def why_blocked(self) -> str | None:
        """Why nothing may be sent, once the first listening is over."""
        if self.has_master:
            return (
                "an inverter or a master pack is using this bus, so the gateway sends nothing "
                f"until it has been free for {FREE_AFTER:g} s"
            )
        if time.monotonic() - self._noise_at < LISTEN_TIME:
            return (
                "bytes that make no frame keep coming, perhaps from an inverter, so the gateway "
                "sends nothing; check the baud rate, the protocol and the A/B wires"
            )
        return None

    def on_data(self, data: bytes) -> None:
        self._unframed_bytes += len(data)
        for framer in self._ascii, self._modbus:
            self._note_frames(framer, framer.feed(data))
            if self._open_request and self._open_request in framer.look_ahead():
                self._note_frames(framer, framer.finish())  # an echo is known only by its time
        is_noise = self._unframed_bytes >= MIN_NOISE_BYTES and not self._has_had_replies
        if is_noise and not self._is_reply_arriving:
            self._noise_at = time.monotonic()

    def before_send(self, data: bytes) -> None:
        self._examine_the_rest()
        if reason := self.why_blocked:
            raise SendingBlocked(reason)
        if time.monotonic() < self.listening_until:
            raise SendingBlocked("the gateway is still listening for an inverter on this bus")
        self._open_request, self._sent_at, self._has_echoed = data, time.monotonic(), False
        self._unframed_bytes = 0

    def _examine_the_rest(self) -> None:
        """Noise that looks like the start of a long frame must not hide the frames behind it."""
        for framer in self._ascii, self._modbus:
            if any(framer.look_ahead()):
                self._note_frames(framer, framer.finish())

    def _note_frames(self, framer: Framer, found: list[Found]) -> None:
        for frame, fault in found:
            if not fault:
                self._note_frame(frame, is_request=self._is_request(framer, frame))

    def _is_request(self, framer: Framer, frame: bytes) -> bool:
        if framer is self._modbus:
            return modbus.parse(frame).is_request
        envelope, ours = ascii_envelope.parse(frame), self._open_request
        if ascii_envelope.is_reply(envelope):
            return False
        if not ours or frame == ours or not self._awaits_reply or not ours.startswith(b"~"):
            return True
        return not ascii_envelope.may_answer(ascii_envelope.parse(ours), envelope)

    @property
    def _awaits_reply(self) -> bool:
        return time.monotonic() - self._sent_at < _REPLY_TIMEOUT

    @property
    def _is_reply_arriving(self) -> bool:
        """On a slow line, a rack's reply takes seconds to become a frame."""
        is_mid_frame = self._ascii.is_mid_frame or self._modbus.is_mid_frame
        return is_mid_frame and self._awaits_reply

    def _note_frame(self, frame: bytes, *, is_request: bool) -> None:
        now = time.monotonic()
        self._unframed_bytes, self._noise_at = 0, -math.inf
        if is_request and self._is_echo(frame):
            self._has_echoed = True
        elif is_request:
            self.foreign_frame, self._foreign_at = frame, now
        elif self._awaits_reply and not self.has_master:
            self._open_request, self._has_had_replies = None, True
        elif self.has_master or now - self._stray_reply_at < FREE_AFTER:
            self.foreign_frame, self._foreign_at = frame, now
        else:  # a single one may be a late reply to a program that ran before us
            self._stray_reply_at = now
            self.listening_until = max(self.listening_until, now + LISTEN_TIME)

    def _is_echo(self, frame: bytes) -> bool:
        is_soon = time.monotonic() - self._sent_at < _ECHO_TIMEOUT
        return is_soon and not self._has_echoed and frame in (self._open_request or b"")
