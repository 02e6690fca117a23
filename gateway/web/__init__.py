"""The page, `/healthz` and `/metrics`.

`routes.py` lists what is served, and `guard.py` decides who may ask for it.
"""

from gateway.web.routes import Management
from gateway.web.server import serve

__all__ = ["Management", "serve"]
