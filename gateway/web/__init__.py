"""The read-only status page, `/healthz` and `/metrics`."""

from gateway.web.server import serve

__all__ = ["serve"]
