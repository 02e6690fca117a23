"""Ports that stay free while a server is restarted on them."""

import itertools
import os
import socket

# Below the range that the kernel hands out, in a block of this process's own.
_candidates = itertools.cycle(range(start := 10000 + os.getpid() % 100 * 200, start + 200))


def free_port():
    for port in itertools.islice(_candidates, 200):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError("no port is free")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
