"""What the command line asks of a pack, and the ways by which that reaches a running daemon.

`PackTools` is the interface. The command line calls it directly when it holds the device itself.
Otherwise `client.py` stands in for it, and sends each call over `local_socket.py` or
`broker_channel.py`. In the daemon, `server.py` makes the same call and sends back its outcome.

A new public coroutine of `PackTools` works on all three paths. Its arguments and result must be
JSON values or dataclasses of them, and a callback named `report` may give items along the way.
"""
