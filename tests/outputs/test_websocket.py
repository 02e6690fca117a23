import socket

import pytest
from websockets.frames import Frame, Opcode
from websockets.protocol import OPEN, SERVER, Protocol

from gateway.outputs.mqtt.websocket import StrictWebSocket


def test_a_pong_waits_for_the_message_that_is_half_sent(monkeypatch):
    monkeypatch.setattr(StrictWebSocket, "_do_handshake", lambda *_: None)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        ours.setblocking(False)
        websocket = StrictWebSocket(ours, "localhost", 80, False, "/", None)
        server, message, frames = Protocol(SERVER, state=OPEN), bytes(50_000), []
        with pytest.raises(BlockingIOError):
            websocket.send(message)
        theirs.send(Frame(Opcode.PING, b"?").serialize(mask=False))
        with pytest.raises(BlockingIOError):
            websocket.recv(1)
        sent = 0
        while len(frames) < 2 and server.state is OPEN:
            server.receive_data(theirs.recv(100_000))
            frames += server.events_received()
            try:
                sent = sent or websocket.send(message)
            except BlockingIOError:
                continue
    assert (sent, frames) == (50_000, [Frame(Opcode.BINARY, message), Frame(Opcode.PONG, b"?")])
