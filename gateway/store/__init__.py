"""One SQLite file: energy counters, remembered packs, the outage buffer and settings backups."""

from gateway.store.store import Store

__all__ = ["Store"]
