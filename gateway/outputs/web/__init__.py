"""The read-only status page, `/healthz` and `/metrics`."""

from gateway.outputs.web.server import serve

__all__ = ["serve"]
