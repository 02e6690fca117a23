"""A simulated pack on a pty, with the time of everything on its wire."""

import time
from typing import NamedTuple

from gateway.simulation.hosts import PtyHost


class Traffic(NamedTuple):
    at: float
    """On the monotonic clock."""
    is_reply: bool


class TappedHost(PtyHost):
    def __init__(self, sim, link):
        super().__init__([sim], link)
        self.traffic = []
        self._receive, sim.receive = sim.receive, self._note_request

    @property
    def replied_at(self):
        return [at for at, is_reply in self.traffic if is_reply]

    def send(self, data):
        # Noted first: the write may hand the core to the gateway.
        self.traffic.append(Traffic(time.monotonic(), is_reply=True))
        super().send(data)

    def _note_request(self, data):
        self.traffic.append(Traffic(time.monotonic(), is_reply=False))
        return self._receive(data)
