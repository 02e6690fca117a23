"""The long-running process: the site and its outputs, started and stopped together."""

from gateway.daemon.daemon import Daemon

__all__ = ["Daemon"]
