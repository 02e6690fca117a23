"""A virtual clock, on which waiting takes no time.

Time stands still while anything can run: the event loop, a thread, a gateway process or a server.
When all of them are idle, it jumps to the next timer. So a test sees the same times on any machine
and at any load, while sockets, ptys, threads and processes stay real.
"""
